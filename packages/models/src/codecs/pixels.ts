import { section } from '@langevin/config';
import type { Codec } from './codec.js';

/** Diffuses the data as it is. */
export const pixels: Codec = {
  type: 'pixels',
  schema: section({}),
  build: () => ({
    latentShapeFor: (shape) => shape,
    encode: (samples) => samples,
    decode: (latents) => latents,
    canClip: true,
  }),
};

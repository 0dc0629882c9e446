// What an editor offers in a model's config. Other values still compile, and are checked when the model is built.

import type { ditBackboneSchema } from './dit.js';
import type { mlpSchema } from './mlp.js';
import type { flux2Schema, zImageSchema } from './rotary-transformers.js';
import type { unetSchema } from './unet.js';
import type * as z from './zod.js';

export type SamplerName =
  | 'ddpm'
  | 'ddim'
  | 'euler'
  | 'euler-ancestral'
  | 'heun'
  | 'dpm++2m'
  | 'dpm++2m-sde'
  | 'dpm++2s'
  | 'dpm++2s-sde'
  | 'dpm++sde'
  | 'dpm++3m'
  | 'deis'
  | 'unipc'
  | 'ipndm'
  | 'pndm'
  | 'lcm'
  | 'sde'
  | 'pc';

/** The config of each backbone, by its `type`. A plugin adds its own by declaration merging. */
export interface BackboneTypes {
  unet: z.input<typeof unetSchema>;
  dit: z.input<typeof ditBackboneSchema>;
  flux2: z.input<typeof flux2Schema>;
  'z-image': z.input<typeof zImageSchema>;
  mlp: z.input<typeof mlpSchema>;
}

type KnownBackbone = {
  [Type in keyof BackboneTypes]: { type?: Type } & BackboneTypes[Type];
}[keyof BackboneTypes];

export type BackboneOptions = (KnownBackbone | { type?: keyof BackboneTypes | (string & {}) }) & {
  [key: string]: unknown;
};

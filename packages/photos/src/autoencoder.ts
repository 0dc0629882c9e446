import type { AutoencoderOptions } from '@langevin/config';
import { readSafetensors } from '@langevin/files';
import { Autoencoder } from '@langevin/models';

/** The config of the autoencoder in this package's data. It shrinks each side 4 times, to latents of deviation 1. */
export const PHOTO_AUTOENCODER = {
  encoder: {
    hiddenDims: [16, 32, 64],
    latentDim: 6,
    plainBlocks: { encoder: [0, 1, 1], decoder: [3, 1, 0] },
  },
  decoder: { hiddenDims: [96, 48, 16] },
  latentScaleFactor: 1,
} satisfies Omit<AutoencoderOptions, 'inputShape'>;

/** From the bytes of this package's `data/autoencoder.safetensors`. It takes pictures of any size that 4 divides. */
export function photoAutoencoder(bytes: Uint8Array): Autoencoder {
  const { tensors } = readSafetensors(bytes, 'The autoencoder');
  return new Autoencoder(
    { ...PHOTO_AUTOENCODER, inputShape: [64, 64, 3] },
    { weights: (_, { name }) => tensors.get(name)?.read() as Float32Array },
  );
}

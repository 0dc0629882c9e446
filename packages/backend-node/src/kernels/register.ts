import * as tf from '@tensorflow/tfjs-core';
import { adam } from './adam.js';
import { convKernels } from './conv.js';
import { decode } from './decode.js';
import { embedding, embeddingGradient } from './embedding.js';
import { groupNorm, groupNormGradient } from './group-norm.js';
import { dropout, normalNoise } from './noise.js';
import { orthogonalize } from './orthogonalize.js';
import { portableKernels } from './portable.js';
import { step } from './step.js';

const KERNELS = [
  adam,
  ...convKernels,
  decode,
  dropout,
  embedding,
  embeddingGradient,
  groupNorm,
  groupNormGradient,
  normalNoise,
  orthogonalize,
  ...portableKernels,
  step,
];

export function registerKernels(): void {
  for (const kernel of KERNELS) {
    // tfjs warns when one kernel overwrites another.
    if (tf.getKernel(kernel.kernelName, kernel.backendName))
      tf.unregisterKernel(kernel.kernelName, kernel.backendName);
    tf.registerKernel(kernel);
  }
}

import { join, resolve } from 'node:path';

/** What `langevin-build-tensorflow --cuda` filled. Importing this file points the backend at it. */
export const TENSORFLOW = resolve(
  process.env.LANGEVIN_TENSORFLOW || resolve(import.meta.dirname, '../../.tensorflow'),
);
process.env.LANGEVIN_TENSORFLOW = TENSORFLOW;

export const PACKAGE = join(TENSORFLOW, 'node_modules/@tensorflow/tfjs-node-gpu');

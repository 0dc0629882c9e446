import { resolve } from 'node:path';

/** What `langevin-build-tensorflow` filled. Importing this file points the backend at it. */
export const TENSORFLOW = resolve(
  process.env.LANGEVIN_TENSORFLOW || resolve(import.meta.dirname, '../../.tensorflow'),
);
process.env.LANGEVIN_TENSORFLOW = TENSORFLOW;

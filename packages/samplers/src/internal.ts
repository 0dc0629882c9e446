// Shared with other Langevin packages only. Not part of the public API.
export { warnOfUnusedSeed } from './plan.js';
export { checkTensorSize } from './sample.js';

// Shared with other Langevin packages only. Not part of the public API.
export { augment, augmentSchema } from './augment.js';
export { fingerprintOf } from './dataset.js';

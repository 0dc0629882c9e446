// Shared with other Langevin packages only. Not part of the public API.
export { Module, withFrozen } from './module.js';
export { isStableDiffusion } from './scheduler-migration.js';
export { describeEncoder } from './text-encoder.js';

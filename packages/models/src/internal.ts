// Shared with other Langevin packages only. Not part of the public API.
export { asBytes, Checkpoint, writeCheckpoint } from './checkpoint.js';
export { copyModel } from './copy.js';
export { allFinite } from './finite.js';
export { namesOf } from './labels.js';
export type { LatentSpace } from './latent-space.js';
export { learnedLogVariance, posteriorLogVariance, previousLevel } from './learned-variance.js';
export { Module, withFrozen } from './module.js';
export { DATA_DEVIATION, scalingAt } from './prediction.js';
export { consuming } from './sampling-run.js';
export { withoutImportedDefaults } from './scheduler-migration.js';

// Shared with other Langevin packages only. Not part of the public API.
export { GrownCanvas, outpaintingStrength } from './editing/outpaint.js';
export type { Job } from './sampling/job.js';
export { samplerDefaults } from './sampling/plan.js';
export { advice, inWords, MemoryRefusal } from './sampling/refusal.js';
export { type Estimate, estimateTime } from './timing/estimate.js';

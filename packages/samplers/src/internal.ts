// Shared with other Langevin packages only. Not part of the public API.

export { thresholdSchema } from './clip.js';
export { invertDdim } from './invert.js';
export { type Plan, planSampling, solverFields } from './plan.js';
export { sampleKeys } from './sample.js';
export { countSteps, lastFrame, type SolveOptions, solve } from './solve.js';

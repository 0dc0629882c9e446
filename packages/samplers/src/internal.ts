// Shared with other Langevin packages only. Not part of the public API.

export { thresholdSchema } from './clip.js';
export { invertDdim } from './invert.js';
export { type Plan, planSampling, solverFields, warnOfUnusedSeed } from './plan.js';
export { checkTensorSize, sampleKeys } from './sample.js';
export { countSteps, lastFrame, type SolveOptions, solve } from './solve.js';

// Shared with other Langevin packages only. Not part of the public API.

export { type ClippingOptions, clipOf, thresholdSchema } from './clip.js';
export { clipFor, type SamplerDefaults, type SamplerRules } from './defaults.js';
export { invertDdim } from './invert.js';
export { type Plan, planSampling, solverFields, warnOfUnusedSeed } from './plan.js';
export { checkTensorSize, sampleKeys } from './sample.js';
export { countSteps, lastFrame, type SolveOptions, solve } from './solve.js';
export { ddimStep } from './solvers/ddim.js';
export { ddpmStep, type ReverseStep } from './solvers/ddpm.js';

// The loop under `sample`, for edits and models of your own: make a plan, then solve it from any start.
export { type ClippingOptions, clippingFields } from './clip.js';
export { clipFor, type SamplerDefaults } from './defaults.js';
export { invertDdim } from './invert.js';
export { type Plan, planSampling, solverFields } from './plan.js';
export { sampleKeys } from './sample.js';
export { countSteps, lastFrame, type SolveOptions, solve } from './solve.js';
export { ddimStep } from './solvers/ddim.js';
export { ddpmStep, type ReverseStep } from './solvers/ddpm.js';

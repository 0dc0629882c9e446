export type { SamplerName } from '@langevin/config';
export { clipped, type ThresholdOptions, thresholded } from './clip.js';
export type { SolverOptions } from './plan.js';
export { type Progress, type SampleOptions, sample, sampleSteps } from './sample.js';
export type { Denoised, DenoisedState, Denoiser, Sampler, Step, Visit } from './sampler.js';
export type { Frame } from './solve.js';

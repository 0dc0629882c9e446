export type { SamplerName } from '@langevin/config';
export type { SamplerChoice, SolverOptions } from './plan.js';
export { registerSampler, type SamplerContext, type SamplerDefinition, samplerNames } from './registry.js';
export { type Progress, type SampleOptions, sample } from './sample.js';
export type { Denoised, DenoisedState, Denoiser, Sampler, Step } from './sampler.js';
export type { AfterStep, Frame } from './solve.js';

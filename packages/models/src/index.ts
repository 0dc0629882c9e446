export { loadModel, type SaveOptions, saveModel } from './checkpoint.js';
export { type AnyModelOptions, createModel } from './create-model.js';
export { DDPMModel } from './families/ddpm.js';
export type { GenerateOptions } from './generate.js';
export type { Label } from './labels.js';
export { DiffusionModel, type ModelConfig, type ModelOptions } from './model.js';

export {
  type AutoencoderConfig,
  type AutoencoderOptions,
  autoencoderCodecSchema,
  autoencoderSchema,
} from './autoencoder.js';
export type { BackboneTypes, SamplerName } from './completions.js';
export {
  type ConditionConfig,
  conditionSchemas,
  conditionShapesOf,
  maskOf,
  rowShapesOf,
} from './condition.js';
export { withoutCredentials } from './credentials.js';
export { type DiffusersScheduler, samplingOfScheduler } from './diffusers-scheduler.js';
export { type DiTBackboneConfig, ditBackboneSchema } from './dit.js';
export { InputError, lookUp, suggest } from './errors.js';
export { expectOptions } from './expect-options.js';
export type { Precision } from './fields.js';
export * as fields from './fields.js';
export { inputShapeSchema, MAX_SAMPLE_VALUES } from './input-shape.js';
export { usableCores, usableMemory } from './machine.js';
export { mlpSchema } from './mlp.js';
export {
  type AnyModelOptions,
  LABEL_DROPOUT,
  MAX_CLASSES,
  type ModelConfig,
  modelSchema,
  parseModelConfig,
} from './model.js';
export { type ModelParts, modelParts } from './model-parts.js';
export { type Frozen, parseConfig, parseOptions, refuse, section } from './parse.js';
export { type PredictionType, type ProcessConfig, processSchemas } from './process.js';
export { type PartConfig, parsePart, type Registry, registry } from './registry.js';
export { type Flux2Config, flux2Schema, type ZImageConfig, zImageSchema } from './rotary-transformers.js';
export {
  decidesClipping,
  type SamplerDefaults,
  type SamplerRules,
  type SamplingConfig,
  samplerDefaultsSchema,
  samplingSchema,
  thresholdSchema,
} from './sampling.js';
export { type ScheduleConfig, type ScheduleOptions, scheduleSchema } from './schedule.js';
export { isSection, withDefaults } from './sections.js';
export { decodeText, decodeTextStream } from './text.js';
export { type TextEncoderConfig, textEncoderSchema } from './text-encoder.js';
export { optimizerSchema, type TrainingConfig, type TrainingOptions, trainingSchema } from './training.js';
export { type UNetConfig, type UNetOptions, unetSchema } from './unet.js';
export { setWarningHandler, warn } from './warn.js';

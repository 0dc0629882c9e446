export type { AnyModelOptions, ModelConfig } from '@langevin/config';
export {
  Checkpoint,
  type LoadModelOptions,
  loadModel,
  type SaveOptions,
  saveModel,
  type TrainingRecord,
} from './checkpoint/checkpoint.js';
export { storedWeightOf } from './checkpoint/checkpoint-weights.js';
export type { PackedPart, PartTensors } from './checkpoint/packed-part.js';
export { NoisyClassifier, type NoisyClassifierOptions } from './classifier.js';
export { Autoencoder } from './codecs/autoencoder.js';
export { type BuiltCodec, type Codec, registerCodec } from './codecs/codec.js';
export type { LatentSpace } from './codecs/latent-space.js';
export {
  type BuiltConditioner,
  type Conditioner,
  type ConditionRequest,
  registerConditioner,
} from './conditioners/conditioner.js';
export { type Conditions, conditionsFor } from './conditioners/conditions.js';
export type { Label } from './conditioners/labels.js';
export {
  checkpointFiles,
  describeEncoder,
  type Inversions,
  type TextEncoder,
  type TextualInversion,
} from './conditioners/text-encoder.js';
export { type CoarseToFineOptions, coarseToFine } from './editing/coarse-to-fine.js';
export { type ImageToImageOptions, imageToImage } from './editing/image-to-image.js';
export { type InpaintOptions, inpaint } from './editing/inpaint.js';
export { type InterpolateOptions, interpolate } from './editing/interpolate.js';
export { type InvertOptions, inversionDefaults, invert } from './editing/invert.js';
export { type Margins, type OutpaintOptions, outpaint } from './editing/outpaint.js';
export { slerp } from './editing/slerp.js';
export { expectModel } from './expect-model.js';
export { createModel } from './families/create-model.js';
export { DDIMModel } from './families/ddim.js';
export { DDPMModel } from './families/ddpm.js';
export { DiTModel } from './families/dit.js';
export { FlowModel } from './families/flow.js';
export { LDMModel } from './families/ldm.js';
export { ScoreDiffusionModel } from './families/score.js';
export { DiffusionModel } from './model.js';
export type { ModelOptions } from './model-options.js';
export { learnedLogVariance } from './process/learned-variance.js';
export { DATA_DEVIATION, scalingAt } from './process/prediction.js';
export type { GenerateInput, GenerateOptions, TrajectoryOptions } from './sampling/generate.js';
export { resizeBicubic } from './sampling/resize.js';
export type { AttachedControl, Control } from './sampling/steering.js';
export { copyModel } from './weights/copy.js';
export { addLora, type LoraOptions, mergeLora } from './weights/lora.js';
export { frozenModule, Module, type WeightSource, withFrozen } from './weights/module.js';
export type { NamePattern } from './weights/name-patterns.js';
export { freezes, quantizable, quantizeModule } from './weights/quantize.js';

// Shared with other Langevin packages only. Not part of the public API.

export { hostTensorOf } from './checkpoint/checkpoint-weights.js';
export { type HostTensors, hostTensor, type PackedPart } from './checkpoint/packed-part.js';
export * from './conditioners/text-encoder.js';
export { expectModel } from './expect-model.js';
export { resizeBicubic } from './sampling/bicubic.js';
export { isStableDiffusion } from './sampling/scheduler-migration.js';
export { Module, withFrozen } from './weights/module.js';

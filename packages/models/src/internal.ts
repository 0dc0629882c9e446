// Shared with other Langevin packages only. Not part of the public API.
export { resizeBicubic } from './bicubic.js';
export { hostTensorOf } from './checkpoint-weights.js';
export { expectModel } from './expect-model.js';
export { Module, withFrozen } from './module.js';
export { type HostTensors, hostTensor, type PackedPart } from './packed-part.js';
export { isStableDiffusion } from './scheduler-migration.js';
export * from './text-encoder.js';

// Shared with other Langevin packages only. Not part of the public API.

export { type AdapterConfig, adapterParameters, layerOf } from './adapters.js';
export { type BuiltAutoencoder, buildAutoencoder } from './autoencoder.js';
export { checkCondition } from './condition-input.js';
export { attentionLevels } from './unet.js';
export { parameterCount, WeightLayout } from './weight-layout.js';

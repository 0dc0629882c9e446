// Shared with other Langevin packages only. Not part of the public API.
export { type AdapterConfig, adapterParameters, layerOf } from './adapters.js';
export { sinusoid } from './conditioning.js';
export { WeightLayout } from './weight-layout.js';

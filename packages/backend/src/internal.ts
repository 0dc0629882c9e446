// Shared with other Langevin packages only. Not part of the public API.
export { FrozenTensor } from './frozen-tensor.js';
export { narrowToHalves, widenHalves } from './ops/narrow.js';

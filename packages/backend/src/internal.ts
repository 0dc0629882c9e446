// Shared with other Langevin packages only. Not part of the public API.
export { expectOptions } from './arguments.js';
export { FrozenTensor } from './frozen-tensor.js';
export { fromBfloat16, fromFloat16, toBfloat16, toFloat16 } from './half.js';
export { expectHalfStorage } from './half-storage.js';
export { borrowValues, type Lender } from './lending.js';

// Shared with other Langevin packages only. Not part of the public API.
export { dryRun, type KernelWatcher, placeholder } from './memory/dry-run.js';
export { type Room, roomOnBackend } from './memory/room.js';
export { narrowToHalves } from './ops/narrow.js';
export {
  byteLengthOf,
  decodeValues,
  encodeValues,
  FORMATS,
  type FormatName,
  isQuantized,
  type WritableFormat,
} from './storage/formats.js';
export { type Decoding, decodeKernel, FrozenTensor } from './storage/frozen-tensor.js';
export { reorder } from './storage/order.js';
export { type QuantizedFormat, type Quantizer, quantize } from './storage/quantize.js';
export {
  type Bytes,
  bytesOf,
  readBlocks,
  readOnHost,
  readStored,
  type StoredWeight,
  withOutputsFirst,
} from './storage/stored-weight.js';

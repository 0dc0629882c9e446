export { type ByteSource, checksummed, sliceOf } from './byte-source.js';
export { allFinite, expectingFinite } from './finite.js';
export { joinPieces, type Pieces } from './pieces.js';
export {
  type EncodedTensor,
  encodeTensor,
  type HostTensor,
  readSafetensors,
  type Safetensors,
  type StorageType,
  safetensorsPieces,
  writeSafetensors,
} from './safetensors.js';
export { type StoredTensor, storedTensor } from './stored-tensor.js';

export { allFinite } from './finite.js';
export {
  type ByteSource,
  decodeTensor,
  type HostTensor,
  readSafetensors,
  type Safetensors,
  type StorageType,
  type StoredTensor,
  writeSafetensors,
} from './safetensors.js';

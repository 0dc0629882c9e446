import { fromBfloat16, fromFloat16, toBfloat16, toFloat16 } from '@langevin/backend/kernels';
import type { StorageType } from '@langevin/files';
import crc32 from 'crc-32';

const ROUND_TRIPS = {
  float16: (value: number): number => fromFloat16(toFloat16(value)),
  bfloat16: (value: number): number => fromBfloat16(toBfloat16(value)),
};

/** The CRC-32 of a record's text, or of a tensor's float32 values as they read back from `dtype`. */
export function checksumOf(contents: string | Float32Array, dtype: StorageType = 'float32'): number {
  if (typeof contents === 'string') return crc32.str(contents) >>> 0;
  const values = dtype === 'float32' ? contents : contents.map(ROUND_TRIPS[dtype]);
  return crc32.buf(new Uint8Array(values.buffer, values.byteOffset, values.byteLength)) >>> 0;
}

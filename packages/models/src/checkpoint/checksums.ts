import type { Pieces } from '@langevin/files';
import crc32 from 'crc-32';

/** The CRC-32 of a record's text or of a tensor's bytes. `before` is that of the bytes before these. */
export function checksumOf(contents: string | ArrayBufferView | Pieces, before = 0): number {
  if (typeof contents === 'string') return crc32.str(contents) >>> 0;
  let sum = before;
  for (const { buffer, byteOffset, byteLength } of ArrayBuffer.isView(contents) ? [contents] : contents)
    sum = crc32.buf(new Uint8Array(buffer, byteOffset, byteLength), sum);
  return sum >>> 0;
}

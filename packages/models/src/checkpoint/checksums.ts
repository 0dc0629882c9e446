import crc32 from 'crc-32';

/** The CRC-32 of a record's text or of a tensor's bytes. `before` is that of the bytes before these. */
export function checksumOf(contents: string | ArrayBufferView, before = 0): number {
  if (typeof contents === 'string') return crc32.str(contents) >>> 0;
  return crc32.buf(new Uint8Array(contents.buffer, contents.byteOffset, contents.byteLength), before) >>> 0;
}

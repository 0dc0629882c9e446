// Finds the files of an uncompressed zip or zip64, without reading them.
import { type ByteSource, checksummed, sliceOf } from '@langevin/files';
import crc32 from 'crc-32';

export type Fail = (fault: string) => never;

const END = { signature: 0x06054b50, bytes: 22 };
const LOCATOR = { signature: 0x07064b50, bytes: 20 };
const END_64 = { signature: 0x06064b50, bytes: 56 };
const ENTRY = { signature: 0x02014b50, bytes: 46 };
const HEADER = { signature: 0x04034b50, bytes: 30 };
const MAX_COMMENT_BYTES = 0xffff;
const MAX_DIRECTORY_BYTES = 2 ** 24;
/** In a field of 32 bits, it says that the value stands in the zip64 extra field. */
const SEE_ZIP64 = 0xffffffff;

export const viewOf = (bytes: Uint8Array): DataView =>
  new DataView(bytes.buffer, bytes.byteOffset, bytes.length);

/** A range of `source`, which must lie within it. */
export function rangeOf(source: ByteSource, start: number, length: number, fail: Fail): ByteSource {
  if (start < 0 || start + length > source.length) fail('is cut off or damaged: it points past its end.');
  return sliceOf(source, start, length);
}

export const bytesOf = (source: ByteSource): Uint8Array => source.subarray(0, source.length);

const uint64 = (view: DataView, at: number): number => Number(view.getBigUint64(at, true));

function recordAt(source: ByteSource, at: number, { signature, bytes }: typeof END, fail: Fail): DataView {
  const view = viewOf(bytesOf(rangeOf(source, at, bytes, fail)));
  return view.getUint32(0, true) === signature ? view : fail('is damaged: a zip record is not in its place.');
}

function directoryOf(source: ByteSource, fail: Fail): Uint8Array {
  const first = Math.max(0, source.length - LOCATOR.bytes - END.bytes - MAX_COMMENT_BYTES);
  const tail = viewOf(source.subarray(first, source.length));
  let end = tail.byteLength - END.bytes;
  while (end >= 0 && tail.getUint32(end, true) !== END.signature) end--;
  if (end < 0) fail('is cut off: it has no zip directory at its end.');
  let [length, start] = [tail.getUint32(end + 12, true), tail.getUint32(end + 16, true)];
  const locator = end - LOCATOR.bytes;
  if (locator >= 0 && tail.getUint32(locator, true) === LOCATOR.signature) {
    const record = recordAt(source, uint64(tail, locator + 8), END_64, fail);
    [length, start] = [uint64(record, 40), uint64(record, 48)];
  }
  if (length > MAX_DIRECTORY_BYTES)
    fail(`has a zip directory over the limit of ${MAX_DIRECTORY_BYTES} bytes.`);
  return bytesOf(rangeOf(source, start, length, fail));
}

/** The values of the zip64 field among an entry's extra fields. */
function wideValues(extra: DataView): number[] {
  for (let at = 0; at + 4 <= extra.byteLength; at += 4 + extra.getUint16(at + 2, true))
    if (extra.getUint16(at, true) === 1) {
      const bytes = Math.min(extra.getUint16(at + 2, true), extra.byteLength - at - 4, 24);
      return Array.from({ length: bytes >> 3 }, (_, index) => uint64(extra, at + 4 + 8 * index));
    }
  return [];
}

/** For each name, a function that finds the file's bytes. */
export function readZip(source: ByteSource, fail: Fail): Map<string, () => ByteSource> {
  const directory = directoryOf(source, fail);
  const decoder = new TextDecoder();
  const files = new Map<string, () => ByteSource>();
  for (let at = 0; at < directory.length; ) {
    const entry = recordAt(directory, at, ENTRY, fail);
    at += ENTRY.bytes;
    const [name, extra] = [28, 30, 32].map((field) => {
      const bytes = bytesOf(rangeOf(directory, at, entry.getUint16(field, true), fail));
      at += bytes.length;
      return bytes;
    });
    const wide = wideValues(viewOf(extra));
    const [length, , start] = [24, 20, 42]
      .map((field) => entry.getUint32(field, true))
      .map((value) => (value === SEE_ZIP64 ? (wide.shift() ?? value) : value));
    const path = decoder.decode(name);
    files.set(path, () => {
      if (entry.getUint16(10, true) !== 0) fail('is a compressed zip, which torch.save does not write.');
      // The header before the bytes has its own padding.
      const header = recordAt(source, start, HEADER, fail);
      const skipped = HEADER.bytes + header.getUint16(26, true) + header.getUint16(28, true);
      const [file, checksum] = [rangeOf(source, start + skipped, length, fail), entry.getInt32(16, true)];
      // torch.save can be told to write 0 for every checksum.
      if (checksum === 0) return file;
      return checksummed(file, crc32.buf, (sum) => {
        if (sum !== checksum)
          fail(
            `is damaged: ${JSON.stringify(path.slice(0, 200))} does not match its checksum. Download it again.`,
          );
      });
    });
  }
  return files;
}

import type { Bytes } from '@langevin/backend/internal';

/** Bytes that need not all be in memory, such as an open file. A `Uint8Array` is one. */
export interface ByteSource extends Partial<Bytes> {
  readonly length: number;
  subarray(start: number, end: number): Uint8Array;
}

/** `length` bytes of `source` from `start` on. `beforeRead` runs before every read, and may refuse it. */
export function sliceOf(
  source: ByteSource,
  start = 0,
  length = source.length - start,
  beforeRead?: () => void,
): ByteSource & Bytes {
  return {
    length,
    subarray(from, to) {
      beforeRead?.();
      return source.subarray(start + from, start + to);
    },
    readInto(target, from) {
      beforeRead?.();
      if (source.readInto) source.readInto(target, start + from);
      else target.set(source.subarray(start + from, start + from + target.length));
    },
    retain: () => source.retain?.(),
    release: () => source.release?.(),
  };
}

const CHUNK_BYTES = 2 ** 22;

/** Sums all of `source` when any of it is first read, and gives the sum to `verify`, which throws if it is wrong. */
export function checksummed(
  source: ByteSource,
  add: (chunk: Uint8Array, sum: number) => number,
  verify: (sum: number) => void,
): ByteSource & Bytes {
  let isVerified = false;
  return sliceOf(source, 0, source.length, () => {
    if (isVerified) return;
    let sum = 0;
    for (let at = 0; at < source.length; at += CHUNK_BYTES)
      sum = add(source.subarray(at, Math.min(at + CHUNK_BYTES, source.length)), sum);
    verify(sum);
    isVerified = true;
  });
}

// A stored weight is a format and the place of its bytes.
import * as tf from '@tensorflow/tfjs-core';
import { byteLengthOf, decodeValues, FORMATS, type FormatName } from './formats.js';
import { reorder } from './order.js';

/** Bytes outside any backend: a range of a file, or an array. */
export interface Bytes {
  /** Fills `target` with the bytes from `start` on. It throws an `InputError` if they are no longer what they were. */
  readInto(target: Uint8Array, start: number): void;
  /** A file stays open from a `retain` until its `release`. */
  retain?(): void;
  release?(): void;
}

export interface StoredWeight {
  /** As the ops take it: [...taps, in, out]. */
  readonly shape: readonly number[];
  readonly format: FormatName;
  readonly bytes: Bytes;
  /** Whether the values run as in PyTorch and GGUF, [out, in, ...taps], and not as `shape` does. */
  readonly outputsFirst?: boolean;
  /** Multiplies every value, as an fp8 file may ask. */
  readonly scale?: number;
}

/** The array is not copied, so it must not change. */
export function bytesOf({ buffer, byteOffset, byteLength }: ArrayBufferView): Bytes {
  const all = new Uint8Array(buffer, byteOffset, byteLength);
  return { readInto: (target, start) => target.set(all.subarray(start, start + target.length)) };
}

/** The bytes of the blocks that hold `count` values from `first` on, which are by default all. */
export function readBlocks(
  { shape, format, bytes }: StoredWeight,
  first = 0,
  count = tf.util.sizeFromShape([...shape]),
): Uint8Array {
  const start = byteLengthOf(format, first - (first % FORMATS[format].blockValues));
  const blocks = new Uint8Array(byteLengthOf(format, first + count) - start);
  bytes.readInto(blocks, start);
  return blocks;
}

/** `count` values from `first` on, which are by default all, in the order in which they are stored. */
export function readStored(
  weight: StoredWeight,
  first = 0,
  count = tf.util.sizeFromShape([...weight.shape]),
): Float32Array {
  const { format, scale = 1 } = weight;
  const skipped = first % FORMATS[format].blockValues;
  const blocks = readBlocks(weight, first, count);
  const whole = format === 'float32' ? new Float32Array(blocks.buffer) : decodeValues(format, blocks);
  const values = whole.subarray(skipped, skipped + count);
  return scale === 1 ? values : values.map((value) => value * Math.fround(scale));
}

/** The same values with their outputs first. Unless they are so already, it is a copy in float32. */
export function withOutputsFirst(weight: StoredWeight): StoredWeight {
  if (weight.outputsFirst) return weight;
  const { shape } = weight;
  const bytes = bytesOf(reorder(shape, readStored(weight), 'toTorch'));
  return { shape, format: 'float32', bytes, outputsFirst: true };
}

/** All values, in the order of `shape`. */
export function readOnHost(weight: StoredWeight): Float32Array {
  const values = readStored(weight);
  return weight.outputsFirst ? reorder(weight.shape, values, 'fromTorch') : values;
}

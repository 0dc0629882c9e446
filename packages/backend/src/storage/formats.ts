// The formats in which weights are stored. These decoders run on the host, and are the reference for each backend's.
import { fromBfloat16, fromFloat16, toBfloat16, toFloat16 } from '../half.js';
import { BLOCK_FORMATS } from './block-formats.js';
import type { Format } from './format.js';

const halfFloat = (widen: (half: number) => number, narrow: (value: number) => number): Required<Format> => ({
  blockValues: 1,
  blockBytes: 2,
  decode(bytes, from, values, to) {
    values[to] = widen(bytes.getUint16(from, true));
  },
  encode: (bytes, to, values, from) => bytes.setUint16(to, narrow(values[from]), true),
});

const byteFloat = (widen: (byte: number) => number): Format => ({
  blockValues: 1,
  blockBytes: 1,
  decode(bytes, from, values, to) {
    values[to] = widen(bytes.getUint8(from));
  },
});

/** Its bits are those of a float16 that is 2⁸ times smaller. It has no infinity, and one NaN of each sign. */
const fromE4m3 = (byte: number): number =>
  (byte & 127) === 127 ? Number.NaN : 256 * fromFloat16(((byte & 128) << 8) | ((byte & 127) << 7));

const TABLE = {
  float32: {
    blockValues: 1,
    blockBytes: 4,
    decode(bytes, from, values, to) {
      values[to] = bytes.getFloat32(from, true);
    },
    encode: (bytes, to, values, from) => bytes.setFloat32(to, values[from], true),
  },
  float16: halfFloat(fromFloat16, toFloat16),
  bfloat16: halfFloat(fromBfloat16, toBfloat16),
  float8_e4m3: byteFloat(fromE4m3),
  float8_e5m2: byteFloat((byte) => fromFloat16(byte << 8)),
  ...BLOCK_FORMATS,
} satisfies Record<string, Format>;

export type FormatName = keyof typeof TABLE;
export type WritableFormat = 'float32' | 'float16' | 'bfloat16' | 'q8_0' | 'q4_0';

export const FORMATS: Readonly<Record<FormatName, Format>> = TABLE;

/** Whether the format holds small integers, with a scale for each block of them. */
export const isQuantized = (format: FormatName): boolean => FORMATS[format].blockValues > 1;

/** The bytes of the blocks that hold the first `count` values. */
export function byteLengthOf(format: FormatName, count: number): number {
  const { blockValues, blockBytes } = FORMATS[format];
  return Math.ceil(count / blockValues) * blockBytes;
}

export function decodeValues(format: FormatName, bytes: Uint8Array): Float32Array {
  // The copy aligns the bytes. Node's Buffer.slice would not make one.
  if (format === 'float32') return new Float32Array(new Uint8Array(bytes).buffer);
  const { blockValues, blockBytes, decode } = FORMATS[format];
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const values = new Float32Array((bytes.length / blockBytes) * blockValues);
  for (let from = 0, to = 0; to < values.length; from += blockBytes, to += blockValues)
    decode(view, from, values, to);
  return values;
}

/** `values` must fill whole blocks. */
export function encodeValues(format: WritableFormat, values: ArrayLike<number>): Uint8Array {
  const { blockValues, blockBytes, encode } = FORMATS[format] as Required<Format>;
  const view = new DataView(new ArrayBuffer(byteLengthOf(format, values.length)));
  for (let from = 0, to = 0; from < values.length; from += blockValues, to += blockBytes)
    encode(view, to, values, from);
  return new Uint8Array(view.buffer);
}

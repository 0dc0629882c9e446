// GGUF's quantised formats. A value is scale·q + offset, where q is a small integer and the rest is its group's.
import { fromFloat16, toFloat16 } from '../half.js';
import type { Format } from './format.js';

const { fround } = Math;
const halfAt = (bytes: DataView, at: number): number => fromFloat16(bytes.getUint16(at, true));

/** The first of the 32 values from `from` on that lies farthest from zero. */
function extremeOf(values: ArrayLike<number>, from: number): number {
  let extreme = 0;
  for (let index = from; index < from + 32; index++)
    if (Math.abs(values[index]) > Math.abs(extreme) || Number.isNaN(values[index])) extreme = values[index];
  return extreme;
}

/** Writes a block's scale as a float16, and gives its reciprocal. */
function writeScale(bytes: DataView, at: number, scale: number): number {
  bytes.setUint16(at, toFloat16(scale), true);
  return scale === 0 ? 0 : fround(1 / fround(scale));
}

/** A scale, then 32 signed bytes. */
const q8_0: Format = {
  blockValues: 32,
  blockBytes: 34,
  decode(bytes, from, values, to) {
    const scale = halfAt(bytes, from);
    for (let index = 0; index < 32; index++) values[to + index] = scale * bytes.getInt8(from + 2 + index);
  },
  encode(bytes, to, values, from) {
    const factor = writeScale(bytes, to, Math.abs(extremeOf(values, from)) / 127);
    for (let index = 0; index < 32; index++) {
      const scaled = fround(values[from + index] * factor);
      bytes.setInt8(to + 2 + index, Math.sign(scaled) * Math.round(Math.abs(scaled)));
    }
  },
};

/** A scale, maybe an offset, maybe 32 fifth bits, then 16 bytes whose low nibbles are the first 16 values. */
function nibbleBlock(bits: 4 | 5, hasOffset: boolean): Format {
  const fifthBits = hasOffset ? 4 : 2;
  const nibbles = bits === 5 ? fifthBits + 4 : fifthBits;
  return {
    blockValues: 32,
    blockBytes: nibbles + 16,
    decode(bytes, from, values, to) {
      const scale = halfAt(bytes, from);
      const offset = hasOffset ? halfAt(bytes, from + 2) : -scale * 2 ** (bits - 1);
      const high = bits === 5 ? bytes.getUint32(from + fifthBits, true) : 0;
      for (let index = 0; index < 32; index++) {
        const low = (bytes.getUint8(from + nibbles + (index & 15)) >> (4 * (index >> 4))) & 15;
        values[to + index] = scale * (low | (((high >>> index) & 1) << 4)) + offset;
      }
    },
  };
}

/** The value farthest from zero becomes −8, since no +8 can be written. */
const q4_0: Format = {
  ...nibbleBlock(4, false),
  encode(bytes, to, values, from) {
    const factor = writeScale(bytes, to, extremeOf(values, from) / -8);
    const nibble = (index: number): number =>
      Math.min(15, Math.trunc(fround(fround(values[from + index] * factor) + 8.5)));
    for (let index = 0; index < 16; index++)
      bytes.setUint8(to + 2 + index, nibble(index) | (nibble(index + 16) << 4));
  },
};

/** Six bits of the twelve bytes at `at`: a group's scale if `kind` is 0, and its minimum if it is 1. */
function sixBits(bytes: DataView, at: number, group: number, kind: 0 | 1): number {
  const first = bytes.getUint8(at + 4 * kind + (group & 3));
  if (group < 4) return first & 63;
  return ((bytes.getUint8(at + 4 + group) >> (4 * kind)) & 15) | ((first >> 6) << 4);
}

/** Units for scales and minima, those of eight groups of 32, maybe the fifth bits, then two groups to 32 bytes. */
function superBlock(bits: 4 | 5): Format {
  const nibbles = bits === 5 ? 48 : 16;
  return {
    blockValues: 256,
    blockBytes: nibbles + 128,
    decode(bytes, from, values, to) {
      for (let group = 0; group < 8; group++) {
        const scale = halfAt(bytes, from) * sixBits(bytes, from + 4, group, 0);
        const minimum = halfAt(bytes, from + 2) * sixBits(bytes, from + 4, group, 1);
        for (let index = 0; index < 32; index++) {
          const low = (bytes.getUint8(from + nibbles + 32 * (group >> 1) + index) >> (4 * (group & 1))) & 15;
          const high = bits === 5 ? (bytes.getUint8(from + 16 + index) >> group) & 1 : 0;
          values[to + 32 * group + index] = scale * (low | (high << 4)) - minimum;
        }
      }
    },
  };
}

/** 128 bytes of low nibbles, 64 of high pairs of bits, a signed scale for each 16 values, and the scales' unit. */
const q6_k: Format = {
  blockValues: 256,
  blockBytes: 210,
  decode(bytes, from, values, to) {
    const unit = halfAt(bytes, from + 208);
    for (let index = 0; index < 256; index++) {
      const half = index >> 7;
      const low = (bytes.getUint8(from + 64 * half + (index & 63)) >> (4 * ((index >> 6) & 1))) & 15;
      const high = (bytes.getUint8(from + 128 + 32 * half + (index & 31)) >> (2 * ((index >> 5) & 3))) & 3;
      values[to + index] = unit * bytes.getInt8(from + 192 + (index >> 4)) * ((low | (high << 4)) - 32);
    }
  },
};

export const BLOCK_FORMATS = {
  q8_0,
  q4_0,
  q4_1: nibbleBlock(4, true),
  q5_0: nibbleBlock(5, false),
  q5_1: nibbleBlock(5, true),
  q4_k: superBlock(4),
  q5_k: superBlock(5),
  q6_k,
};

// Stored weights for the tests of backends.
import { byteLengthOf, bytesOf, decodeValues, FORMATS } from '@langevin/backend/internal';
import * as tf from '@tensorflow/tfjs-core';

export const FORMAT_NAMES = Object.keys(FORMATS);

/** A weight's blocks repeat after this many. It is prime, so that the rows differ. */
const PERIOD = 4099;

/** A weight of random bytes, so that every bit of a block counts. Blocks with a value beyond ±`most` are drawn again. */
export function randomWeight(format, shape, { most = 4, ...rest } = {}) {
  const { blockBytes } = FORMATS[format];
  const bytes = new Uint8Array(byteLengthOf(format, tf.util.sizeFromShape(shape)));
  const period = PERIOD * blockBytes;
  let state = shape[0];
  const nextByte = () => {
    state = Math.imul(state, 1664525) + 1013904223;
    return state >>> 24;
  };
  for (let start = 0; start < Math.min(period, bytes.length); start += blockBytes) {
    const block = bytes.subarray(start, start + blockBytes);
    do block.set(block.map(nextByte));
    while (!decodeValues(format, block).every((value) => Math.abs(value) <= most));
  }
  for (let start = period; start < bytes.length; start += period) bytes.copyWithin(start, 0, period);
  return { shape, format, bytes: bytesOf(bytes), outputsFirst: true, ...rest };
}

/** A matrix with every value of a format of one or two bytes, NaN and the infinities too. */
export function everyValue(format) {
  const Bits = FORMATS[format].blockBytes === 1 ? Uint8Array : Uint16Array;
  const bits = Bits.from({ length: 256 ** Bits.BYTES_PER_ELEMENT }, (_, index) => index);
  return { shape: [bits.length / 16, 16], format, bytes: bytesOf(bits) };
}

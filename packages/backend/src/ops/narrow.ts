import * as tf from '@tensorflow/tfjs-core';
import { fromBfloat16, fromFloat16, toBfloat16, toFloat16 } from '../half.js';
import { defineKernel } from '../kernel.js';

export type HalfType = 'float16' | 'bfloat16';

/** Two entries share an int32, the first in its low half. */
export function packHalves(halves: Uint16Array): tf.Tensor {
  const words = new Int32Array(Math.ceil(halves.length / 2));
  new Uint16Array(words.buffer).set(halves);
  return tf.tensor1d(words, 'int32');
}

/** A plain loop, which on large weights is many times faster than `Uint16Array.from`. */
export function narrowToHalves(values: ArrayLike<number>, dtype: HalfType): Uint16Array {
  const narrow = dtype === 'float16' ? toFloat16 : toBfloat16;
  const halves = new Uint16Array(values.length);
  for (let index = 0; index < values.length; index++) halves[index] = narrow(values[index]);
  return halves;
}

export function widenHalves(halves: Uint16Array, dtype: HalfType): Float32Array {
  const widen = dtype === 'float16' ? fromFloat16 : fromBfloat16;
  const values = new Float32Array(halves.length);
  for (let index = 0; index < halves.length; index++) values[index] = widen(halves[index]);
  return values;
}

// These two references run on the host, so only a backend with its own versions offers 16-bit storage.

/** Rounds to 16 bits, ties to even and overflow to infinity, and packs them. */
export const narrowKernel = defineKernel(
  'Narrow',
  ({ x }: { x: tf.Tensor }, { dtype }: { dtype: HalfType }): tf.Tensor =>
    packHalves(narrowToHalves(x.dataSync(), dtype)),
);

/** Undoes `narrowKernel`. */
export const widenKernel = defineKernel(
  'Widen',
  ({ packed }: { packed: tf.Tensor }, { dtype, shape }: { dtype: HalfType; shape: number[] }): tf.Tensor => {
    const { buffer } = Int32Array.from(packed.dataSync());
    return tf.tensor(widenHalves(new Uint16Array(buffer, 0, tf.util.sizeFromShape(shape)), dtype), shape);
  },
);

import * as tf from '@tensorflow/tfjs-core';
import { fromBfloat16, fromFloat16, toBfloat16, toFloat16 } from '../half.js';
import { defineKernel } from '../kernel.js';

export type HalfType = 'float16' | 'bfloat16';

// These two references run on the host, so only a backend with its own versions offers 16-bit storage.

/** Rounds to 16 bits, ties to even and overflow to infinity. Two entries share an int32, the first in its low half. */
export const narrowKernel = defineKernel(
  'Narrow',
  ({ x }: { x: tf.Tensor }, { dtype }: { dtype: HalfType }): tf.Tensor => {
    const halves = new Uint16Array(x.size + (x.size % 2));
    halves.set(Uint16Array.from(x.dataSync(), dtype === 'float16' ? toFloat16 : toBfloat16));
    return tf.tensor1d(new Int32Array(halves.buffer), 'int32');
  },
);

/** Undoes `narrowKernel`. */
export const widenKernel = defineKernel(
  'Widen',
  ({ packed }: { packed: tf.Tensor }, { dtype, shape }: { dtype: HalfType; shape: number[] }): tf.Tensor => {
    const halves = new Uint16Array(
      Int32Array.from(packed.dataSync()).buffer,
      0,
      tf.util.sizeFromShape(shape),
    );
    return tf.tensor(Float32Array.from(halves, dtype === 'float16' ? fromFloat16 : fromBfloat16), shape);
  },
);

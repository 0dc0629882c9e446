import { InputError } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { expectSize } from '../arguments.js';
import { defineKernel } from '../kernel.js';
import { expectShape, expectTensors, lastAxis } from '../shapes.js';
import { withGradient } from '../tape.js';

export const upsampleKernel = defineKernel(
  'Upsample',
  ({ x }: { x: tf.Tensor }, size: { height: number; width: number }): tf.Tensor => {
    const [batch, height, width, channels] = x.shape as number[];
    const doubled = tf.image.resizeNearestNeighbor(x as tf.Tensor4D, [2 * height, 2 * width]);
    return tf.slice(doubled, [0, 0, 0, 0], [batch, size.height, size.width, channels]);
  },
);

/** Sums each 2×2 block. An odd size counts as padded with zeros. */
export const sumPoolKernel = defineKernel(
  'SumPool',
  ({ x }: { x: tf.Tensor }, { scale }: { scale: number }): tf.Tensor => {
    const [, height, width] = x.shape as number[];
    const even = tf.pad(x as tf.Tensor4D, [
      [0, 0],
      [0, height % 2],
      [0, width % 2],
      [0, 0],
    ]);
    return tf.mul(tf.avgPool(even, 2, 2, 'valid'), 4 * scale);
  },
);

/** Repeats each pixel 2×2. A `size` one short of double drops the last row or column, to undo an odd size. */
export function upsample(x: tf.Tensor, size?: readonly [height: number, width: number]): tf.Tensor {
  expectTensors('upsample', { x });
  expectShape('The input of upsample', x, [null, null, null, null]);
  const [, rows, columns] = x.shape as number[];
  const [height, width] = size ?? [2 * rows, 2 * columns];
  if (![2 * rows - height, 2 * columns - width].every((short) => short === 0 || short === 1)) {
    throw new InputError(`upsample cannot double ${rows}×${columns} to ${height}×${width}.`);
  }
  expectSize('The result of upsample', [x.shape[0], height, width, lastAxis(x)]);
  const output = upsampleKernel({ x }, { height, width });
  return withGradient('upsample', { output, inputs: { x }, save: {} }, (dy) => ({
    x: () => sumPoolKernel({ x: dy }, { scale: 1 }),
  }));
}

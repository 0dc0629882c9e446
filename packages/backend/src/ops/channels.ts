import * as tf from '@tensorflow/tfjs-core';
import { defineKernel, type NoAttributes } from '../kernel.js';
import { expectShape, expectTensors, lastAxis } from '../shapes.js';
import { withGradient } from '../tape.js';

export const joinChannelsKernel = defineKernel(
  'JoinChannels',
  ({ first, second }: { first: tf.Tensor; second: tf.Tensor }, _: NoAttributes): tf.Tensor =>
    tf.concat([first, second], first.rank - 1),
);

export const sliceChannelsKernel = defineKernel(
  'SliceChannels',
  ({ x }: { x: tf.Tensor }, { start, count }: { start: number; count: number }): tf.Tensor => {
    const rows = x.shape.slice(0, -1);
    return tf.slice(x, [...rows.map(() => 0), start], [...rows, count]);
  },
);

/** Concatenates on the last axis. */
export function joinChannels(first: tf.Tensor, second: tf.Tensor): tf.Tensor {
  expectTensors('joinChannels', { first, second });
  const shape = [...first.shape.slice(0, -1), null];
  expectShape('The first input of joinChannels', first, shape);
  expectShape('The second input of joinChannels', second, shape);
  const inputs = { first, second };
  return withGradient('joinChannels', { output: joinChannelsKernel(inputs, {}), inputs, save: {} }, (dy) => ({
    first: () => sliceChannelsKernel({ x: dy }, { start: 0, count: lastAxis(first) }),
    second: () => sliceChannelsKernel({ x: dy }, { start: lastAxis(first), count: lastAxis(second) }),
  }));
}

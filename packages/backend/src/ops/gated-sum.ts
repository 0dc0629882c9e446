import * as tf from '@tensorflow/tfjs-core';
import { defineKernel, type NoAttributes } from '../kernel.js';
import { expectShape, expectTensors, lastAxis } from '../shapes.js';
import { alias, withGradient } from '../tape.js';

type Branch = { gate: tf.Tensor; branch: tf.Tensor };

export const gatedSumKernel = defineKernel(
  'GatedSum',
  ({ x, gate, branch }: Branch & { x: tf.Tensor }, _: NoAttributes): tf.Tensor =>
    tf.add(x, tf.mul(tf.expandDims(gate, 1), branch)),
);

/** Returns the gradients of gate and branch. */
export const gatedSumGradientKernel = defineKernel(
  'GatedSumGradient',
  ({ gate, branch, dy }: Branch & { dy: tf.Tensor }, _: NoAttributes): tf.Tensor[] => [
    tf.sum(tf.mul(dy, branch), 1),
    tf.mul(dy, tf.expandDims(gate, 1)),
  ],
);

/** x + gate·branch, for tokens [batch, tokens, width] and a gate [batch, width]. */
export function gatedSum(x: tf.Tensor, gate: tf.Tensor, branch: tf.Tensor): tf.Tensor {
  expectTensors('gatedSum', { x, gate, branch });
  expectShape('The input of gatedSum', x, [null, null, null]);
  expectShape('The gate of gatedSum', gate, [x.shape[0], lastAxis(x)]);
  expectShape('The branch of gatedSum', branch, x.shape);
  const inputs = { x, gate, branch };
  const output = gatedSumKernel(inputs, {});
  return withGradient('gatedSum', { output, inputs, save: { gate, branch } }, (dy, saved) => {
    const [dGate, dBranch] = gatedSumGradientKernel({ ...saved, dy }, {});
    return { x: () => alias(dy), gate: () => dGate, branch: () => dBranch };
  });
}

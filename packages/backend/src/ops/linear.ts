import { expectOptions } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { expectSize } from '../arguments.js';
import { defineKernel, type NoAttributes } from '../kernel.js';
import { asRows, expectShape, expectTensors, lastAxis } from '../shapes.js';
import { alias, withGradient } from '../tape.js';
import { sumRowsKernel } from './sum-rows.js';

type Addends = { bias?: tf.Tensor; residual?: tf.Tensor };

const likeRowsOf = (x: tf.Tensor, rows: tf.Tensor): tf.Tensor =>
  tf.reshape(rows, [...x.shape.slice(0, -1), -1]);

export const linearKernel = defineKernel(
  'Linear',
  ({ x, weight, bias, residual }: { x: tf.Tensor; weight: tf.Tensor } & Addends, _: NoAttributes) => {
    let y = likeRowsOf(x, tf.matMul(asRows(x), weight));
    if (bias) y = tf.add(y, bias);
    return residual ? tf.add(y, residual) : y;
  },
);

export const linearInputGradientKernel = defineKernel(
  'LinearInputGradient',
  ({ dy, weight }: { dy: tf.Tensor; weight: tf.Tensor }, _: NoAttributes) =>
    likeRowsOf(dy, tf.matMul(asRows(dy), weight, false, true)),
);

export const linearWeightGradientKernel = defineKernel(
  'LinearWeightGradient',
  ({ x, dy }: { x: tf.Tensor; dy: tf.Tensor }, _: NoAttributes): tf.Tensor =>
    tf.matMul(asRows(x), asRows(dy), true),
);

/** x·weight + bias + residual over the last axis, with a weight of shape [in, out]. */
export function linear(x: tf.Tensor, weight: tf.Tensor, options: Addends = {}): tf.Tensor {
  expectTensors('linear', { x, weight });
  expectOptions('linear', options, ['bias', 'residual']);
  const { bias, residual } = options;
  const rows = x.shape.slice(0, -1);
  expectShape('The weight of linear', weight, [null, null]);
  expectShape('The input of linear', x, [...rows, weight.shape[0]]);
  expectSize('The result of linear', [...rows, lastAxis(weight)]);
  expectShape('The bias of linear', bias, [lastAxis(weight)]);
  expectShape('The residual of linear', residual, [...rows, lastAxis(weight)]);
  const inputs = { x, weight, bias, residual };
  return withGradient(
    'linear',
    { output: linearKernel(inputs, {}), inputs, save: { x, weight } },
    (dy, saved) => ({
      x: () => linearInputGradientKernel({ dy, weight: saved.weight }, {}),
      weight: () => linearWeightGradientKernel({ x: saved.x, dy }, {}),
      bias: () => sumRowsKernel({ x: dy }, { perSample: false }),
      residual: () => alias(dy),
    }),
  );
}

import '@tensorflow/tfjs-backend-cpu';
import * as ops from '@langevin/backend';
import { valueAndGradients } from '@langevin/backend/autodiff';
import * as tf from '@tensorflow/tfjs-core';
import { expect, test } from 'vitest';

const key = (...path) => ops.splitKey(ops.randomKey(0), ...path);
const normal = (shape, ...path) =>
  tf.tensor(ops.normalValues(key(...path), tf.util.sizeFromShape(shape)), shape);

const CASES = {
  'conv2d with addends': [
    [[2, 5, 3, 3], [3, 3, 3, 2], [2], [2, 2], [2, 5, 3, 2]],
    (x, w, bias, shift, residual) => ops.conv2d(x, w, { bias, shift, residual }),
  ],
  'conv2d at stride 2': [
    [
      [2, 5, 4, 2],
      [3, 3, 2, 3],
    ],
    (x, w) => ops.conv2d(x, w, { stride: 2 }),
  ],
  'conv2d padded on one side': [
    [
      [1, 4, 5, 2],
      [3, 3, 2, 3],
    ],
    (x, w) => ops.conv2d(x, w, { stride: 2, padding: [0, 1] }),
  ],
  linear: [
    [[2, 3, 5], [5, 3], [3], [2, 3, 3]],
    (x, w, bias, residual) => ops.linear(x, w, { bias, residual }),
  ],
  groupNorm: [
    [[2, 3, 2, 6], [6], [6]],
    (x, scale, shift) => ops.groupNorm(x, scale, shift, { groups: 2, activation: 'silu' }),
  ],
  'groupNorm for each sample': [
    [
      [2, 3, 2, 6],
      [2, 6],
      [2, 6],
    ],
    (x, scale, shift) => ops.groupNorm(x, scale, shift, { groups: 3 }),
  ],
  modulatedLayerNorm: [
    [
      [2, 3, 5],
      [2, 5],
      [2, 5],
    ],
    (x, scale, shift) => ops.modulatedLayerNorm(x, scale, shift),
  ],
  gatedSum: [
    [
      [2, 3, 5],
      [2, 5],
      [2, 3, 5],
    ],
    ops.gatedSum,
  ],
  attention: [
    [
      [2, 5, 6],
      [2, 5, 6],
      [2, 5, 6],
    ],
    (q, k, v) => ops.attention(q, k, v, 2),
  ],
  upsample: [[[2, 2, 3, 2]], (x) => ops.upsample(x, [3, 6])],
  embedding: [[[4, 3]], (table) => ops.embedding(table, [1, 3, 1])],
  joinChannels: [
    [
      [2, 3],
      [2, 2],
    ],
    ops.joinChannels,
  ],
  dropout: [[[2, 9]], (x) => ops.dropout(x, 0.3, [key(0), key(1)])],
  combine: [
    [
      [2, 3],
      [2, 3],
    ],
    (a, b) => ops.combine([[2, -3], a], [0.5, b], [1, a]),
  ],
  'stock ops': [[[2, 4], [4]], (a, b) => tf.mean(tf.mul(tf.split(tf.tanh(tf.add(a, b)), 2, 1)[1], 3), 0)],
};
for (const name of ['silu', 'gelu', 'geluTanh', 'relu'])
  CASES[name] = [[[3, 5]], (x) => ops.activate(x, name)];
for (const lossType of ['mse', 'l1', 'huber']) {
  CASES[lossType] = [
    [
      [2, 5],
      [2, 5],
    ],
    (a, b) => ops.weightedLoss(a, b, { lossType, weights: [2, 0.5] }),
  ];
}

test.each(Object.keys(CASES))('the gradient of %s matches finite differences', (name) => {
  const [shapes, op] = CASES[name];
  tf.tidy(() => {
    const inputs = shapes.map((shape, index) => normal(shape, 'input', index));
    const upstream = normal(op(...inputs).shape, 'upstream');
    const scalar = (...values) => tf.sum(tf.mul(op(...values), upstream));
    const { gradients } = valueAndGradients(() => scalar(...inputs), inputs);
    const byTfjs = tf.grads(scalar)(inputs);
    for (const [index, input] of inputs.entries()) {
      const gradient = gradients[index].dataSync();
      for (let entry = 0; entry < input.size; entry += 1 + (input.size >> 4)) {
        const at = (offset) => {
          const values = Float32Array.from(input.dataSync());
          values[entry] += offset;
          return scalar(...inputs.with(index, tf.tensor(values, input.shape))).dataSync()[0];
        };
        expect(Math.abs(gradient[entry] - (at(0.005) - at(-0.005)) / 0.01)).toBeLessThan(3e-3);
        expect(byTfjs[index].dataSync()[entry]).toBeCloseTo(gradient[entry], 5);
      }
    }
  });
});

test('a source that is not used has a zero gradient, and a failure leaks nothing', () => {
  const [used, unused] = [tf.tensor([1, 2]), tf.tensor([3])];
  const { gradients } = valueAndGradients(() => tf.square(used), [used, unused]);
  expect(gradients.map((gradient) => gradient.arraySync())).toEqual([[2, 4], [0]]);
  const before = tf.memory().numTensors;
  const failing = () => ops.combine([1, ops.activate(used, 'silu')], [1, unused]);
  expect(() => valueAndGradients(failing, [used])).toThrow('must be float32 [2], but is float32 [1]');
  expect(tf.memory().numTensors).toBe(before);
});

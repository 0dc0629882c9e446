import * as ops from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { InputError } from '@langevin/config';
import { seeded } from '@langevin/testing/internal';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';

beforeAll(() => ops.useBackend(wasm({ threads: 1 })));

const key = ops.randomKey(0);
const ones = (...shape) => tf.ones(shape);
const conv = (options) => ops.conv2d(ones(1, 4, 4, 1), ones(3, 3, 1, 1), options);
const attend = (options) => ops.attention(ones(1, 2, 4), ones(1, 2, 4), ones(1, 2, 4), 2, options);
const table = () => ops.rotaryTable([[0], [1]], { widths: [4] });
const norm = (options) => ops.groupNorm(ones(1, 4, 2), ones(2), ones(2), { groups: 1, ...options });

test.each([
  [1, 3],
  [3, 1],
  [2, 5],
  [1, 2],
])('a %i×%i kernel keeps the size, as "same" padding does', (...size) => {
  const [x, weight] = [seeded('x', [2, 8, 7, 3]), seeded('weight', [...size, 3, 2])];
  const y = ops.conv2d(x, weight);
  expect(y.shape).toEqual([2, 8, 7, 2]);
  expect(tf.max(tf.abs(tf.sub(y, tf.conv2d(x, weight, 1, 'same')))).arraySync()).toBeLessThan(1e-5);
});

test.each([2, 4])('a square kernel of %i is padded alike on both sides', (size) => {
  expect(ops.conv2d(ones(1, 8, 8, 1), ones(size, size, 1, 1)).shape).toEqual([1, 7, 7, 1]);
});

test('an even kernel with a stride is padded alike on both sides', () => {
  expect(ops.conv2d(ones(1, 7, 8, 1), ones(2, 2, 1, 1), { stride: 2 }).shape).toEqual([1, 3, 4, 1]);
  expect(ops.conv2d(ones(1, 7, 8, 1), ones(4, 1, 1, 1), { stride: 2 }).shape).toEqual([1, 3, 4, 1]);
});

test.each([
  ['padding [1,1,0,0]', () => conv({ padding: [1, 1, 0, 0] })],
  ['dilation 0', () => ops.conv1d(ones(1, 4, 1), ones(3, 1, 1), { dilation: 0 })],
  ['conv1d has no result', () => ops.conv1d(ones(1, 4, 1), ones(3, 1, 1), { dilation: 2, padding: 0 })],
  [
    'weight of depthwiseConv2d must be float32 [any, any, 2]',
    () => ops.depthwiseConv2d(ones(1, 4, 4, 2), ones(3, 3, 2, 1)),
  ],
  [
    'mask of attention',
    () => ops.attention(ones(1, 2, 2), ones(1, 3, 2), ones(1, 3, 2), 1, { mask: ones(1, 2) }),
  ],
  ['bias of attention must be float32 [1, 2, 2, 2]', () => attend({ bias: ones(2, 2, 2) })],
  ['it must divide 2 heads', () => attend({ keyHeads: 3 })],
  ['key of attention must be float32 [1, any, 2]', () => attend({ keyHeads: 1 })],
  ['"scale" of attention is 0', () => attend({ scale: 0 })],
  ['weight of rmsNorm must be float32 [2]', () => ops.rmsNorm(ones(1, 4), ones(4), { heads: 2 })],
  ['rmsNorm cannot split 4 channels into 3 heads', () => ops.rmsNorm(ones(1, 4), ones(4), { heads: 3 })],
  ['table of rotary must be float32 [3, 2]', () => ops.rotary(ones(1, 3, 4), table(), 1)],
  ['cannot pair the 3 channels', () => ops.rotary(ones(1, 2, 3), table(), 1)],
  ['Choose from: interleaved, halves', () => ops.rotary(ones(1, 2, 4), table(), 1, { pairs: 'halfs' })],
  ['argument "table.cos"', () => ops.rotary(ones(1, 2, 4), ones(2, 2), 1)],
  ['even numbers', () => ops.rotaryTable([[0]], { widths: [3] })],
  ['a list of 2 numbers', () => ops.rotaryTable([[0]], { widths: [2, 2] })],
  ['epsilon of groupNorm is -1', () => norm({ epsilon: -1 })],
  ['epsilon of modulatedLayerNorm', () => ops.modulatedLayerNorm(ones(1, 2, 2), ones(1, 2), ones(1, 2), {})],
  ['argument "shift"', () => ops.modulatedLayerNorm(ones(1, 2, 2), ones(1, 2))],
  ['argument "gate"', () => ops.gatedSum(ones(1, 2, 2), undefined, ones(1, 2, 2))],
  ['argument "value"', () => ops.attention(ones(1, 2, 2), ones(1, 2, 2), undefined, 1)],
  ['argument "target"', () => ops.weightedLoss(ones(1, 2), undefined, { lossType: 'mse', weights: [1] })],
  ['42 is not a random key', () => ops.normalValues(42, 2)],
  ['is not a random key', () => ops.normalNoise(key, [2])],
  ['is not a random key', () => ops.dropout(ones(2, 2), 0.5, [1, 2])],
  ['splitKey got NaN', () => ops.splitKey(key, Number.NaN)],
  ['whole numbers', () => ops.uniformValues(key, 2.5)],
  ['whole numbers', () => ops.permutation(key, -1)],
  ['whole numbers', () => ops.normalNoise([key], [-2, -2])],
  ['limit is 1073741824', () => ops.normalValues(key, 2e9)],
  ['limit is 1073741824', () => ops.permutation(key, 2e9)],
  ['limit is 1073741824', () => ops.normalNoise([key], [1e5, 1e5])],
  ['limit is 1073741824', () => conv({ padding: [1e5, 1e5] })],
  ['limit is 1073741824', () => ops.linear(ones(1e5, 1), ones(1, 1e5))],
  ['limit is 1073741824', () => ops.embedding(ones(1, 1e5), new Array(1e5).fill(0))],
  ['limit is 65536', () => conv({ stride: 2 ** 32 })],
  ['Did you mean "stride"', () => conv({ strides: 2 })],
  ['conv2d takes an object of options', () => conv(2)],
  ['linear has no option "activation"', () => ops.linear(ones(1, 2), ones(2, 2), { activation: 'relu' })],
  ['but got a tensor', () => ops.linear(ones(1, 2), ones(2, 2), ones(2))],
  ['groupNorm has no option "eps"', () => norm({ eps: 1 })],
  [
    '"causal" of attention is 1',
    () => ops.attention(ones(1, 2, 2), ones(1, 2, 2), ones(1, 2, 2), 1, { causal: 1 }),
  ],
])('refuses with: %s', (message, call) => {
  expect(call).toThrow(InputError);
  expect(call).toThrow(message);
});

test('a dilated conv2d is that of the kernel with zeros between its taps', () => {
  const [x, weight] = [seeded('x', [2, 8, 7, 3]), seeded('weight', [3, 3, 3, 2])];
  const zero = tf.zeros([3, 2]).arraySync();
  const taps = weight.arraySync();
  const sides = [0, 1, 2, 3, 4];
  const spread = sides.map((row) => sides.map((column) => taps[row / 2]?.[column / 2] ?? zero));
  const gap = tf.sub(ops.conv2d(x, weight, { dilation: 2 }), tf.conv2d(x, tf.tensor(spread), 1, 'same'));
  expect(tf.max(tf.abs(gap)).arraySync()).toBeLessThan(1e-5);
});

test.each([
  [5, 5],
  [3, 5],
  [5, 3],
])(
  'causal attention of %i queries on %i keys sees, for each query, the keys up to its own',
  (queries, keys) => {
    const inputs = [queries, keys, keys].map((count, index) => seeded(`input ${index}`, [2, count, 4]));
    const causal = (q, k, v) => ops.attention(q, k, v, 2, { causal: true });
    const oneByOne = (q, k, v) =>
      tf.concat(
        tf.split(q, queries, 1).map((query, index) => {
          const [seen, values] = [k, v].map((x) => tf.slice(x, 0, [2, Math.min(keys, index + 1)]));
          return ops.attention(query, seen, values, 2);
        }),
        1,
      );
    const dy = seeded('dy', [2, queries, 4]);
    const [ours, expected] = [causal, oneByOne].map((f) => [f(...inputs), ...tf.grads(f)(inputs, dy)]);
    for (const [index, x] of ours.entries())
      expect(tf.max(tf.abs(tf.sub(x, expected[index]))).arraySync()).toBeLessThan(1e-5);
  },
);

test('a masked key counts as absent, and a sample with no key gives zeros and gets no gradient', () => {
  const inputs = [seeded('query', [2, 3, 4]), seeded('key', [2, 5, 4]), seeded('value', [2, 5, 4])];
  const mask = tf.tensor([1, 1, 0, 0, 0, 0, 0, 0, 0, 0], [2, 5]);
  const attend = (...each) => ops.attention(...each, 2, { mask });
  const [first, second] = tf.split(attend(...inputs), 2);
  const alone = ops.attention(...inputs.map((x, index) => tf.slice(x, 0, [1, index ? 2 : 3])), 2);
  expect(tf.max(tf.abs(tf.sub(first, alone))).arraySync()).toBeLessThan(1e-6);
  for (const x of [
    second,
    ...tf
      .grads(attend)(inputs)
      .map((gradient) => tf.slice(gradient, 1)),
  ])
    expect(tf.max(tf.abs(x)).arraySync()).toBe(0);
});

test('attention refuses an additive mask', () => {
  const x = tf.ones([1, 3, 4]);
  expect(() => ops.attention(x, x, x, 2, { mask: tf.tensor([[0, 0, -1e9]]) })).toThrow(
    'not added to the scores',
  );
});

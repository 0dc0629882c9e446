import * as ops from '@langevin/backend';
import { dryRun, placeholder } from '@langevin/backend/internal';
import { wasm } from '@langevin/backend-wasm';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';

beforeAll(() => ops.useBackend(wasm({ threads: 1 })));

const SHAPE = [2, 6, 4, 8];
const tokens = (x) => tf.reshape(x, [2, -1, 8]);

test.each([
  (x) => ops.conv2d(x, tf.ones([3, 3, 8, 5]), { stride: 2 }),
  (x) => ops.conv1d(tokens(x), tf.ones([3, 8, 5]), { dilation: 2, padding: 0 }),
  (x) => ops.depthwiseConv2d(x, tf.ones([3, 3, 8]), { stride: 2 }),
  (x) => ops.groupNorm(ops.upsample(x, [11, 8]), tf.ones([8]), tf.ones([8]), { groups: 2 }),
  (x) => ops.joinChannels(ops.averagePool(x), ops.linear(ops.averagePool(x), tf.ones([8, 3]))),
  (x) => ops.attention(tf.ones([2, 5, 8]), x, x, 2),
  (x) => ops.embedding(tf.reshape(x, [-1, 8]), [0, 1, 0]),
  (x) => ops.gatedSum(tokens(x), tf.ones([2, 8]), ops.rmsNorm(tokens(x), tf.ones([8]))),
  (x) => ops.rotary(x, ops.rotaryTable(new Array(24).fill([1]), { widths: [4] }), 2),
  (x) => tf.where(tf.greater(x, 0), x, tf.ones([3, 1, 1, 1, 8])),
  (x) => [tf.less(x, 0), tf.cast(tf.less(x, 0), 'float32'), tf.softmax(x), tf.addN([x, x])],
  (x) => [tf.sum(x, [1, -1]), tf.mean(x, 2, true), tf.max(x), tf.min(x, 0), tf.max(x, -1)],
  (x) => [tf.matMul(x, x, true), tf.matMul(tf.ones([3, 8]), x, false, true)],
  (x) => [tf.concat([x, x], -2), tf.stack([x, x, x], 2), tf.expandDims(x, -1), ...tf.unstack(x, -2)],
  (x) => [...tf.split(x, 2, -1), ...tf.split(x, [1, -1], 1), tf.slice(x, [0, 2], [1, -1])],
  (x) => [tf.transpose(x, [0, 3, 1, 2]), tf.tile(x, [1, 2, 1, 3]), tf.gather(x, [0, 1, 1], 2)],
  (x) => [tf.pad(x, new Array(4).fill([1, 2])), tf.maxPool(x, 2, 2, 'valid'), tf.avgPool(x, 3, 2, 'same')],
  (x) => [tf.image.resizeBilinear(x, [3, 9]), tf.image.resizeNearestNeighbor(x, [12, 8])],
])('a dry run gives the shapes and types of the real one: %s', (compute) => {
  const described = (x) => [compute(x)].flat().map(({ shape, dtype }) => [shape, dtype]);
  const before = tf.memory();
  let dry: unknown;
  dryRun(() => {
    dry = described(placeholder(SHAPE));
  });
  expect(tf.memory()).toMatchObject({ numTensors: before.numTensors, numBytes: before.numBytes });
  expect(dry).toEqual(described(tf.ones(SHAPE)));
});

test('the peak counts what is alive at once, and a view only once', () => {
  const peak = dryRun(() => {
    const x = placeholder([10, 10]);
    for (let round = 0; round < 3; round++) tf.tidy(() => void tf.neg(tf.exp(tf.reshape(x, [100]))));
  });
  expect(peak).toBe(3 * 400);
});

test('a constant that is kept from a dry run has its values', () => {
  let kept: tf.Tensor;
  dryRun(() => {
    kept = tf.keep(tf.mul(tf.range(0, 3), 2));
    return tf.add(placeholder([3]), kept);
  });
  expect(kept.arraySync()).toEqual([0, 2, 4]);
});

import { seeded } from '@langevin/testing/internal';
import * as tf from '@tensorflow/tfjs-core';
import { describe, expect, test } from 'vitest';
import { TFJS_NAME } from '../src/backend.js';
import { wasm } from '../src/index.js';
import { testOpSet } from './op-set.js';
import { expectClose, memory, outcomeOn } from './outcome.js';

testOpSet({ candidate: wasm, tfjsName: TFJS_NAME });

const block = (): tf.Tensor => seeded('block', [3, 5, 7, 130]);
const whole = (): tf.Tensor => tf.tensor([1, -2, 3, 2 ** 20 + 1, 5, 6], [2, 3], 'int32');

const STOCK_CASES: Record<string, () => tf.Tensor | tf.Tensor[]> = {
  'clone and reshape': () => tf.reshape(tf.clone(block()), [-1, 7]),
  cast: () => [
    tf.cast(tf.mul(block(), 9), 'int32'),
    tf.cast(whole(), 'float32'),
    tf.cast(block(), 'float32'),
  ],
  fill: () => [tf.fill([3, 5], 0.5), tf.fill([9001], -7, 'int32'), tf.fill([], 1), tf.fill([0, 2], 1)],
  arithmetic: () =>
    [tf.add, tf.sub, tf.mul, tf.div].flatMap((operate) =>
      [[3, 5, 7, 130], [], [130], [3, 1, 1, 130], [5, 7, 1], [2, 1, 5, 1, 1]].flatMap((shape) => [
        operate(block(), seeded('other', shape)),
        operate(seeded('other', shape), seeded('column', [7, 1])),
      ]),
    ),
  concat: () => [
    ...[0, 1, -1].map((axis) => tf.concat([block(), tf.mul(block(), 2), block()], axis)),
    tf.concat([whole(), tf.zeros([0, 3], 'int32')]),
  ],
  slice: () => [
    tf.slice(block(), 1, 1),
    tf.slice(block(), [1, 2, 3, 4], [2, -1, 1, 5]),
    tf.slice(whole(), [0, 1], [2, 1]),
    tf.slice(whole(), [0, 1], [2, 0]),
  ],
  split: () => [...tf.split(block(), 3), ...tf.split(block(), [1, -1, 13], -1), ...tf.split(whole(), 3, 1)],
  transpose: () => [tf.transpose(block()), tf.transpose(block(), [0, 2, 1, 3]), tf.transpose(whole())],
  clip: () => tf.clipByValue(block(), -0.5, 1),
};

describe('stock kernels equal the CPU backend without falling back', () => {
  test.for(Object.keys(STOCK_CASES))('%s', async (name) => {
    const expected = await outcomeOn('cpu', STOCK_CASES[name]);
    await tf.setBackend(TFJS_NAME);
    const { fallbacks } = memory();
    expectClose(await outcomeOn(TFJS_NAME, STOCK_CASES[name]), expected, 0);
    expect(memory().fallbacks).toEqual(fallbacks);
  });

  test.for([
    [false, false],
    [true, false],
    [false, true],
  ])('resizeBilinear, aligned %s', async ([corners, centres]) => {
    const resized = () =>
      [
        [20, 28],
        [3, 9],
        [1, 1],
      ].map((size) => tf.image.resizeBilinear(seeded('x', [2, 5, 7, 6]), size, corners, centres));
    const expected = await outcomeOn('cpu', resized);
    expectClose(await outcomeOn(TFJS_NAME, resized), expected, 1e-6);
    expect(memory().fallbacks.ResizeBilinear).toBeUndefined();
  });

  test('exp, over its whole range', async () => {
    const points = Float32Array.from({ length: 2001 }, (_, index) => (index - 1000) * 0.087);
    const [inside, outside] = await outcomeOn(TFJS_NAME, () => [
      tf.exp(points),
      tf.exp([0, 89, -200, Number.NaN]),
    ]);
    const errors = points.map((x, index) => Math.abs(inside.values[index] / Math.exp(x) - 1));
    expect(Math.max(...errors)).toBeLessThan(1e-6);
    expect([...outside.values]).toEqual([1, Number.POSITIVE_INFINITY, 0, Number.NaN]);
    expect(memory().fallbacks.Exp).toBeUndefined();
  });
});

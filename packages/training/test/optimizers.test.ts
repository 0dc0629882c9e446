import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { adamw, chain, clipByGlobalNorm, EMA, warmupCosine } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import { constant } from '../src/optimizers/learning-rates.js';

beforeAll(() => useBackend(wasm()));

function minimise(optimizer, steps) {
  let weights = tf.tensor([1, -2, 0.5]);
  let state = optimizer.init(weights);
  for (let step = 1; step <= steps; step++) {
    const result = optimizer.update(tf.mul(weights, tf.mul(weights, weights)), state, { step, weights });
    [weights, state] = [tf.add(weights, result.update), result.state];
  }
  return weights.arraySync();
}

test("clipped AdamW follows PyTorch's", () => {
  const byPytorch = [0.446104923, -1.332281461, 0.046545944];
  expect(minimise(chain(clipByGlobalNorm(5), adamw(0.1, { weightDecay: 0.2 })), 5)).toEqual(
    byPytorch.map((value) => expect.closeTo(value, 5)),
  );
});

test("Adam's first step is the learning rate, with no decay", () => {
  expect(minimise(adamw(0.1, { weightDecay: 0 }), 1)).toEqual(
    [0.9, -1.9, 0.4].map((value) => expect.closeTo(value, 5)),
  );
});

test('the learning rate warms up, falls, and fits a short run', () => {
  const rate = warmupCosine(2, { warmupSteps: 10 });
  expect([5, 10, 11, 61].map((step) => rate({ step, totalSteps: 110 }))).toEqual([
    1,
    2,
    2,
    expect.closeTo(1, 12),
  ]);
  expect(rate({ step: 2, totalSteps: 8 })).toBe(2);
  expect(rate({ step: 5000 })).toBe(2);
  expect([2, 99].map((step) => constant(1, { warmupSteps: 4 })({ step, totalSteps: 100 }))).toEqual([0.5, 1]);
});

test.each([1, 5])('updated every %i steps, the average forgets at the same rate', (updateEvery) => {
  const ema = new EMA({ decay: 0.9, updateEvery, warmup: false });
  for (let step = 0; step < 15; step++) ema.update(tf.tensor([step < 5 ? 1 : 0]));
  expect(ema.read().arraySync()[0]).toBeCloseTo(0.9 ** 10, 6);
});

test('the average warms up as (1 + n)/(10 + n)', () => {
  const ema = new EMA();
  for (const value of [1, 0]) ema.update(tf.tensor([value]));
  expect(ema.read().arraySync()[0]).toBeCloseTo(3 / 12, 6);
});

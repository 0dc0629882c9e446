import { combine, useBackend } from '@langevin/backend';
import * as tf from '@tensorflow/tfjs-core';
import { describe, expect, test } from 'vitest';
import { wasm } from '../src/index.js';
import { CAPACITY } from '../src/threads/job-queue.js';

const distinct = (tensor) => [...new Set(tensor.dataSync())];

describe.for([2, 5])('with %i threads', (threads) => {
  test('more ops than the queue holds run in order', async () => {
    await useBackend(wasm({ threads }));
    const [large, small] = [tf.fill([70_000], 1), tf.fill([3], 1)];
    let sums = [tf.clone(large), tf.clone(small)];
    for (let round = 1; round < 2 * CAPACITY; round++) {
      const before = sums;
      sums = [combine([1, before[0]], [round, large]), tf.add(before[1], small)];
      tf.dispose(before);
    }
    expect(sums.map(distinct)).toEqual([[1 + CAPACITY * (2 * CAPACITY - 1)], [2 * CAPACITY]]);
  });

  test.for([20_000, 200_000])(
    'a tensor of %i values does not overwrite freed ones that a queued op has yet to read',
    async (size) => {
      await useBackend(wasm({ threads }));
      const slow = tf.fill([2 ** 21], 1);
      const doubled = Array.from({ length: 12 }, (_, value) => {
        const x = tf.tensor(new Float32Array(size).fill(value));
        tf.exp(slow).dispose();
        const y = tf.add(x, x);
        x.dispose();
        return y;
      });
      expect(doubled.map(distinct)).toEqual(doubled.map((_, value) => [2 * value]));
    },
  );

  test('an await ends the queued ops', async () => {
    await useBackend(wasm({ threads }));
    const backend = tf.backend();
    const y = tf.exp(tf.exp(tf.fill([2 ** 21], -100)));
    await null;
    expect([...new Set(backend.heap.entries(backend.addressOf(y), y.size, 'float32'))]).toEqual([1]);
  });
});

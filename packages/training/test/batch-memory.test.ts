import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { DiffusionTrainer } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { expect, test, vi } from 'vitest';
import { relativeGap, tinyData, tinyModel } from './tiny.js';

test('a batch that would not fit in memory is split, and gives the same gradient', async () => {
  await useBackend(wasm({ threads: 1 }));
  const data = await tinyData(8, 32);
  const train = async () => {
    const sizes = new Set();
    const loss = ({ prediction, target }) => {
      sizes.add(target.shape[0]);
      return tf.squaredDifference(prediction, target);
    };
    const trainer = new DiffusionTrainer(tinyModel({ inputShape: data.shape }), { loss });
    const last = await trainer.fit(data, { steps: 2, batchSize: 16 });
    return { largest: Math.max(...sizes), figures: [last.loss, last.gradientNorm] };
  };
  const whole = await train();
  // As if the heap were nearly full, and every tensor far larger.
  const backend = tf.backend();
  const memory = backend.memory.bind(backend);
  const base = memory().heapBytesInUse;
  vi.spyOn(backend, 'memory').mockImplementation(() => ({
    ...memory(),
    heapBytesInUse: 2 ** 31 + 300 * (memory().heapBytesInUse - base),
  }));
  const split = await train();
  expect([whole.largest, split.largest < 16]).toEqual([16, true]);
  expect(relativeGap(split.figures, whole.figures)).toBeLessThan(1e-4);
});

import '@tensorflow/tfjs-backend-cpu';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { DiffusionTrainer } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { beforeEach, expect, test } from 'vitest';
import { relativeGap, tinyData, tinyModel, twoGreys, weightsOf } from './tiny.js';

beforeEach(() => useBackend(wasm({ threads: 1 })));

async function gradientIn(dtype) {
  const { images, labels } = twoGreys(32, 16);
  const seen = { peak: 0 };
  const optimizer = {
    init: () => ({}),
    update(gradient, state) {
      seen.gradient = gradient.dataSync();
      return { update: gradient, state };
    },
  };
  const trainer = new DiffusionTrainer(
    tinyModel({ inputShape: [16, 16, 1], backbone: { hiddenDims: [8, 16, 16] } }),
    { dtype, optimizer },
  );
  // The heap's own peak never falls, so the heap is read at each allocation instead.
  const { heap } = tf.backend();
  const [allocate, idle] = [heap.allocate, heap.bytesInUse];
  heap.allocate = (bytes) => {
    seen.peak = Math.max(seen.peak, heap.bytesInUse + bytes - idle);
    return allocate.call(heap, bytes);
  };
  await trainer.trainStep(images, labels);
  heap.allocate = allocate;
  return seen;
}

test.each([
  ['float16', 2e-3],
  ['bfloat16', 2e-2],
])('%s gives nearly the same gradient in under 0.7 of the activation memory', async (dtype, tolerance) => {
  const [full, half] = [await gradientIn('float32'), await gradientIn(dtype)];
  const gap = relativeGap(half.gradient, full.gradient);
  expect([gap > 0, gap < tolerance]).toEqual([true, true]);
  expect(half.peak / full.peak).toBeLessThan(0.7);
});

test('an overflow skips the step and halves the scale until training goes on, and the scale is saved', async () => {
  const model = tinyModel();
  const start = weightsOf(model);
  const trainer = new DiffusionTrainer(model, { dtype: 'float16' });
  const huge = tf.fill([1, 4, 4, 1], 3000);
  const before = tf.memory().numTensors;
  const steps = [await trainer.trainStep(huge, [0])];
  expect([steps[0].skipped, weightsOf(model)]).toEqual([true, start]);
  while (steps.at(-1).skipped) steps.push(await trainer.trainStep(huge, [0]));
  expect(steps.map(({ lossScale }) => lossScale)).toEqual(steps.map((_, index) => 2 ** (16 - index)));
  expect(weightsOf(model)).not.toEqual(start);
  expect(tf.memory().numTensors).toBe(before);
  const { lossScale } = await DiffusionTrainer.resume(await trainer.save()).fit(await tinyData(), {
    steps: 1,
    batchSize: 2,
  });
  expect(lossScale).toBe(steps.at(-1).lossScale);
});

test('a backend with no 16-bit storage says so', async () => {
  await tf.setBackend('cpu');
  expect(() => new DiffusionTrainer(tinyModel(), { dtype: 'bfloat16' })).toThrow(
    '"cpu" cannot hold activations in bfloat16',
  );
});

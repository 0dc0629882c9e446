import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { DiffusionTrainer, warmupCosine } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import { tinyModel } from './tiny.js';

beforeAll(() => useBackend(wasm({ threads: 1 })));

test("training.predictionType must be the model's, by the same name", () => {
  const model = tinyModel();
  expect(new DiffusionTrainer(model, { predictionType: 'v_prediction' }).model).toBe(model);
  expect(() => new DiffusionTrainer(model, { predictionType: 'v' })).toThrow('Set it on the model');
});

test('a warm-up rises from its start', () => {
  const rate = warmupCosine(5, { start: 1, warmupSteps: 4, totalSteps: 20 });
  expect([1, 2, 4, 13].map((step) => rate({ step }))).toEqual([2, 3, 5, 2.5]);
  expect(() => warmupCosine(1, { start: 2 })).toThrow('start is 2');
  expect(() => warmupCosine(1, { decaySteps: 9 })).toThrow('Use "totalSteps"');
  expect(() => warmupCosine(1, { initValue: 0.1 })).toThrow('Use "start"');
});

test('the loss scale starts where it is set', async () => {
  const trainer = new DiffusionTrainer(tinyModel(), { dtype: 'float16', lossScale: 128 });
  expect((await trainer.trainStep(tf.zeros([1, 4, 4, 1]), [0])).lossScale).toBe(128);
  expect(() => new DiffusionTrainer(tinyModel(), { lossScale: 128 })).toThrow('only with dtype "float16"');
});

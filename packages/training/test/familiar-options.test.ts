import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { createModel } from '@langevin/models';
import { DiffusionTrainer, warmupCosine } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import { tinyModel } from './tiny.js';

beforeAll(() => useBackend(wasm({ threads: 1 })));

test.each([
  [{ type: 'ddpm', predictionType: 'epsilon' }, ['epsilon', 'noise'], 'v_prediction'],
  [{ type: 'ddim', predictionType: 'sample' }, ['sample', 'x_start'], 'epsilon'],
  [{ type: 'ldm', encoder: { hiddenDims: [4] } }, ['v_prediction', 'v'], 'sample'],
  [{ type: 'dit', hiddenSize: 8, depth: 1, patchSize: 2 }, ['v_prediction', 'velocity'], 'flow'],
  [{ type: 'flow' }, ['flow', 'flow_prediction', 'velocity'], 'v_prediction'],
  [{ type: 'score' }, ['preconditioned', 'edm'], 'epsilon'],
])('the trainer of %j takes the prediction types %j', (config, names, wrong) => {
  const backbone = config.type !== 'dit' && { backbone: { hiddenDims: [4] } };
  const model = createModel({ inputShape: [4, 4, 1], ...backbone, ...config });
  for (const predictionType of names)
    expect(new DiffusionTrainer(model, { predictionType }).model).toBe(model);
  expect(() => new DiffusionTrainer(model, { predictionType: wrong })).toThrow('Set it on the model');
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

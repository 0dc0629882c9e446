import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { fromTensors } from '@langevin/data';
import { createModel } from '@langevin/models';
import { DiffusionTrainer, distill, recipe } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import { tinyData, twoGreys } from './tiny.js';

beforeAll(() => useBackend(wasm({ threads: 1 })));

test('the first row to set a key wins, and a given key wins over all', async () => {
  const data = { ...(await tinyData()), shape: [32, 32, 3], size: 2000 };
  expect(recipe(data, { fit: { minutes: 10 } })).toMatchObject({
    model: {
      predictionType: 'sample',
      cfgScale: 2,
      numInferenceSteps: 40,
      backbone: { hiddenDims: [48, 96], patchSize: 2, pixelHeadDim: 16, dropout: 0 },
    },
    trainer: { optimizer: 'muon', timestepSampling: 'logit_normal', timestepShift: 4, allowOvershoot: true },
    fit: { minutes: 10, batchSize: 16 },
    validationSize: 64,
  });
  const given = {
    model: { backbone: { patchSize: 1 } },
    trainer: { timestepShift: 2 },
    fit: { minutes: 10 },
  };
  expect(recipe(data, given)).toMatchObject({
    model: { numInferenceSteps: 20, backbone: { hiddenDims: [32, 64, 64] } },
    trainer: { timestepShift: 2, allowOvershoot: false },
  });
});

test.each([
  { type: 'flow', codec: { type: 'autoencoder' } },
  { process: { type: 'flow' }, codec: { type: 'autoencoder' }, backbone: { type: 'dit', depth: 1 } },
])('the recipe for %j, with two condition images, trains, fine-tunes and distils', async (given) => {
  const { images, labels } = twoGreys(4, 8);
  const data = await fromTensors(images, { labels, condition: { edges: images, depth: tf.neg(images) } });
  const config = recipe(data, { model: given, fit: { steps: 3, batchSize: 2 } });
  expect(config.model).toMatchObject({
    codec: { encoder: { hiddenDims: [8, 16] } },
    conditions: { edges: { type: 'image' }, depth: { type: 'image' } },
  });
  const [model, stages] = [createModel(config.model), []];
  const onProgress = ({ stage, skipped }) => stages.push(skipped || stage);
  await new DiffusionTrainer(model, config.trainer).fit(data, { ...config.fit, onProgress });
  expect(stages).toEqual(['autoencoder', undefined, undefined]);
  expect(recipe(data, { from: model, model: given }).model).toEqual(model.config);
  const student = await distill(model, data, { fromSteps: 2, toSteps: 1, stepsPerRound: 1, batchSize: 2 });
  const { shape } = await student.generate({ condition: { edges: images, depth: images }, nSamples: 4 });
  expect(shape).toEqual([4, 8, 8, 1]);
});

test('a teacher whose autoencoder is untrained is refused', async () => {
  const data = await tinyData();
  const teacher = createModel(recipe(data, { model: { type: 'ldm' } }).model);
  await expect(distill(teacher, data)).rejects.toThrow('autoencoder is not trained');
});

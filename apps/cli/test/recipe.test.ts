import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { holdOut } from '@langevin/data';
import { openDataset } from '@langevin/data/node';
import { createModel } from '@langevin/models';
import { DiffusionTrainer, recipe } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import { workspace } from './cli.js';

const { path, succeeds, rows, write } = workspace();
let data: Awaited<ReturnType<typeof openDataset>>;

beforeAll(async () => {
  await useBackend(wasm({ threads: 1 }));
  data = await openDataset(path('data'));
});

test('the library, through a recipe that was printed, trains to the losses of the command line', async () => {
  write('quiet.yaml', 'training: { previewEvery: 0 }');
  await succeeds('train --backend wasm --data data --config quiet.yaml --out run --steps 4 --seed 3');
  const config = JSON.parse(JSON.stringify(recipe(data, { trainer: { seed: 3 }, fit: { steps: 4 } })));
  const losses = [];
  await new DiffusionTrainer(createModel(config.model, { seed: 3 }), config.trainer).fit(
    holdOut(data, config.validationSize).training,
    { ...config.fit, onProgress: ({ loss }) => losses.push(loss) },
  );
  expect(losses).toHaveLength(4);
  expect(rows('run').map(({ loss }) => loss)).toEqual(losses);
});

test.each(['ddpm', 'ddim', 'score', 'ldm', 'dit', 'flow'])(
  'a recipe for %s is whole, and leaks nothing',
  (type) => {
    const { numTensors } = tf.memory();
    const config = recipe(data, { model: { type } });
    expect(tf.memory().numTensors).toBe(numTensors);
    expect(config).toMatchObject({
      model: { type, inputShape: [8, 8, 1], numClasses: 2, cfgScale: type === 'ddpm' ? 2.5 : 2 },
      fit: { steps: 2400, batchSize: 16 },
      validationSize: 1,
    });
    expect(recipe(data, JSON.parse(JSON.stringify(config)))).toEqual(config);
  },
);

test('a recipe for fine-tuning keeps the network, and lowers the rate', () => {
  const from = createModel({ inputShape: [8, 8, 1], backbone: { hiddenDims: [4, 8] } });
  expect(recipe(data, { from, trainer: { learningRate: undefined } })).toMatchObject({
    model: { numClasses: 0, backbone: { hiddenDims: [4, 8] } },
    trainer: { learningRate: 1e-3 },
  });
  expect(() => recipe(data, { fit: { step: 1 } })).toThrow(/unknown key "step".*steps/);
});

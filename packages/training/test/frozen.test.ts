import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { addLora, copyModel, loadModel, mergeLora, saveModel } from '@langevin/models';
import { adamw, chain, DiffusionTrainer } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import { relativeGap, tinyData, tinyModel, weightsOf } from './tiny.js';

beforeAll(() => useBackend(wasm({ threads: 1 })));

const sample = async (model) => {
  const images = await model.generate({ nSamples: 2, sampler: 'ddim', steps: 2 });
  return images.data().finally(() => images.dispose());
};
const FIT = { steps: 2, batchSize: 2 };
const OPTIONS = { learningRate: 0.01, warmupSteps: 0, emaUpdateEvery: 1, totalSteps: 4 };

test('frozen weights stay, and the optimizer sees only the rest', async () => {
  const [model, data] = [tinyModel(), await tinyData()];
  const { network } = model;
  const [before, count] = [await sample(model), model.parameterCount];
  const read = () =>
    Promise.all(['conv_in.weight', 'conv_out.weight'].map((name) => network.weights.read(name)));
  const start = await read();
  network.freeze('*');
  expect(() => new DiffusionTrainer(model)).toThrow('nothing to train');
  network.unfreeze('conv_out');
  expect([await sample(model), model.parameterCount]).toEqual([before, count]);

  const seen = [];
  const spy = {
    init: () => ({}),
    update(update, state, { parameters }) {
      seen.push(parameters.map(({ name, offset }) => `${name} ${offset}`));
      return { update, state };
    },
  };
  const trainer = new DiffusionTrainer(model, { optimizer: chain(spy, adamw(0.01)) });
  await trainer.fit(data, FIT);
  expect(seen[0]).toEqual(['conv_out.weight 0', 'conv_out.bias 36']);
  const end = await read();
  expect(end[0]).toEqual(start[0]);
  expect(end[1]).not.toEqual(start[1]);
  expect(() => network.freeze('conv_o')).toThrow('"conv_o" matches no parameter');
  network.unfreeze(/^conv_in/);
  await expect(trainer.fit(data, FIT)).rejects.toThrow('Make a new trainer');
});

test.each([
  ['part of a network', (model) => model.network.freeze('down_blocks', 'norm*')],
  ['adapters', (model) => addLora(model, { rank: 2, alpha: 3 })],
])('training %s resumes to the same bytes, and leaks nothing', async (_, prepare) => {
  const data = await tinyData();
  const { numTensors } = tf.memory();
  const model = tinyModel();
  prepare(model);
  const trainer = new DiffusionTrainer(model, OPTIONS);
  await trainer.fit(data, FIT);
  const resumed = DiffusionTrainer.resume(await trainer.save());
  for (const each of [trainer, resumed]) await each.fit(data, FIT);
  const bytes = await trainer.save();
  expect(Buffer.compare(await resumed.save(), bytes)).toBe(0);
  const frozen = loadModel(bytes, { frozen: true });
  expect(await sample(frozen)).toEqual(await sample(model));
  for (const each of [trainer, resumed, model, resumed.model, frozen]) each.dispose();
  expect(tf.memory().numTensors).toBe(numTensors);
});

test('adapters start as nothing, and merge to what they computed', async () => {
  const model = tinyModel();
  const before = await sample(model);
  addLora(model, { rank: 2, alpha: 4 });
  expect(relativeGap(await sample(model), before)).toBeLessThan(1e-5);
  await new DiffusionTrainer(model, OPTIONS).fit(await tinyData(), FIT);
  const adapted = await sample(model);
  expect(relativeGap(adapted, before)).toBeGreaterThan(0.01);
  expect(relativeGap(await sample(await copyModel(model)), adapted)).toBeLessThan(1e-3);
  mergeLora(model);
  expect(model.network.hasAdapters).toBe(false);
  expect(relativeGap(await sample(model), adapted)).toBeLessThan(1e-3);
  expect(() => addLora(model, { layers: ['norm1'] })).toThrow('matches no linear or convolution layer');
});

test('a step on adapters computes no gradient of a frozen weight', async () => {
  const [model, data] = [tinyModel(), await tinyData()];
  addLora(model, { rank: 3 });
  const { kernels } = await tf.profile(() => new DiffusionTrainer(model).fit(data, { ...FIT, steps: 1 }));
  const shapes = kernels
    .filter(({ name }) => /WeightGradient/.test(name))
    .map(({ outputShapes }) => outputShapes[0]);
  expect(shapes).toHaveLength(model.network.weights.parameters.length);
  expect(shapes.filter((shape) => !shape.slice(-2).includes(3))).toEqual([]);
});

test.each(['float16', 'bfloat16'])(
  '%s stays 16 bits, is shared, and trains as its float32 values',
  async (dtype) => {
    const data = await tinyData();
    const bytes = await saveModel(tinyModel(), { dtype });
    const { numBytes } = tf.memory();
    const half = loadModel(bytes, { frozen: true });
    half.network.setEma(half.network.weights.flat);
    const copy = half.network.weights.clone();
    // Frozen weights reach the backend only at their first use.
    expect(tf.memory().numBytes - numBytes).toBe(0);
    copy.dispose();
    expect((await saveModel(half, { samplingOnly: true })).length).toBeLessThan(1.05 * bytes.length);
    const full = loadModel(bytes);
    for (const model of [half, full]) {
      addLora(model);
      await new DiffusionTrainer(model, OPTIONS).fit(data, FIT);
    }
    expect(weightsOf(half)).toEqual(weightsOf(full));
  },
);

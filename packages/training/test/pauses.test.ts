import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { setWarningHandler } from '@langevin/config';
import { fromTensors } from '@langevin/data';
import { LDMModel, loadModel } from '@langevin/models';
import { DiffusionTrainer } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, beforeEach, expect, test } from 'vitest';
import { relativeGap, tinyData, tinyModel, twoGreys, weightsOf } from './tiny.js';

let warnings = [];
const emaOf = (model) => model.network.ema.flat.dataSync();

beforeAll(() => useBackend(wasm()));
beforeEach(() => {
  warnings = [];
  setWarningHandler((line) => warnings.push(line));
});

test('with totalSteps, several calls of fit end on the bytes of one', async () => {
  const data = await tinyData();
  const whole = new DiffusionTrainer(tinyModel(), { totalSteps: 21 });
  await whole.fit(data, { steps: 21, batchSize: 2 });
  let parts = new DiffusionTrainer(tinyModel(), { totalSteps: 21 });
  for (const steps of [4, 9, 3]) await parts.fit(data, { steps, batchSize: 2 });
  parts = DiffusionTrainer.resume(await parts.save());
  await parts.fit(data, { steps: 5, batchSize: 2 });
  expect([Buffer.compare(await parts.save(), await whole.save()), warnings]).toEqual([0, []]);
  await expect(parts.fit(data, { steps: 1 })).rejects.toThrow('totalSteps is 21');
});

test('without it, a second call warns', async () => {
  const [data, trainer] = [await tinyData(), new DiffusionTrainer(tinyModel())];
  for (const expected of [[], [expect.stringContaining('totalSteps')]]) {
    await trainer.fit(data, { steps: 1, batchSize: 1 });
    expect(warnings).toEqual(expected);
  }
});

test('the EMA counts the steps since its last update, on the model and in its checkpoint', async () => {
  const before = tf.memory().numTensors;
  const model = tinyModel();
  const trainer = new DiffusionTrainer(model);
  let tenth = new Float32Array();
  const onProgress = ({ step }) => {
    if (step === 10) tenth = weightsOf(model).slice();
  };
  await trainer.fit(await tinyData(), { steps: 19, batchSize: 2, onProgress });
  const kept = (20 / 29) ** 9;
  const expected = weightsOf(model).map((weight, index) => kept * tenth[index] + (1 - kept) * weight);
  const loaded = loadModel(await trainer.save());
  for (const each of [model, loaded]) expect(relativeGap(emaOf(each), expected)).toBeLessThan(1e-6);
  for (const owner of [trainer, model, loaded]) owner.dispose();
  expect(tf.memory().numTensors).toBe(before);
});

test('a rejected step changes nothing', async () => {
  const model = tinyModel();
  await new DiffusionTrainer(model).fit(await tinyData(), { steps: 10, batchSize: 2 });
  const trainer = new DiffusionTrainer(model);
  const before = await trainer.save();
  await expect(trainer.trainStep(twoGreys(2).images, [0, 7])).rejects.toThrow('Unknown class 7');
  expect(Buffer.compare(await trainer.save(), before)).toBe(0);
});

test('a trainer that is disposed of while it trains says so', async () => {
  const trainer = new DiffusionTrainer(tinyModel());
  await expect(
    trainer.fit(await tinyData(), { steps: 3, onProgress: () => trainer.dispose() }),
  ).rejects.toThrow('The trainer has been disposed');
});

test('the validation loss does not depend on how the data is sorted', async () => {
  const model = tinyModel({ numClasses: 0 });
  const halves = [tf.zeros([64, 4, 4, 1]), tf.sign(tf.randomNormal([64, 4, 4, 1], 0, 1, 'float32', 1))];
  const lossOn = async (parts, options) =>
    new DiffusionTrainer(model).validate(await fromTensors(tf.concat(parts)), options);
  const gap = async (options) =>
    Math.abs((await lossOn(halves, options)) - (await lossOn(halves.toReversed(), options)));
  expect(await gap({ shuffle: false })).toBeGreaterThan(0.05);
  expect(await gap({})).toBeLessThan(0.02);
});

test('an autoencoder that was given weights is not trained again without a word', async () => {
  const config = {
    inputShape: [4, 4, 1],
    encoder: { hiddenDims: [2, 2] },
    backbone: { hiddenDims: [4] },
    latentScaleFactor: 1,
  };
  const model = new LDMModel(config, { weights: (_, { size }) => new Float32Array(size).fill(0.01) });
  await new DiffusionTrainer(model).fit(await tinyData(), { steps: 3, batchSize: 1 });
  expect(warnings).toEqual([expect.stringContaining('LDMModel.on')]);
});

test('a batch that cannot fit is refused before it is read', async () => {
  const data = await tinyData();
  const asked = [];
  const read = (indices) => {
    asked.push(indices.length);
    return data.read(indices);
  };
  const fit = (batchSize) =>
    new DiffusionTrainer(tinyModel()).fit({ ...data, read }, { steps: 1, batchSize });
  await expect(fit(1_000_000)).rejects.toThrow(/hold at most \d+ samples/);
  expect(Math.max(...asked)).toBeLessThan(10);
  expect((await fit(300)).step).toBe(1);
});

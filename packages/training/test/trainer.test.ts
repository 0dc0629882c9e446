import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { adamw, DiffusionTrainer, DivergenceError } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import { relativeGap, tinyData, tinyModel, twoGreys, weightsOf } from './tiny.js';

beforeAll(() => useBackend(wasm()));

/** Plain gradient descent at rate 1, so that the change of the weights is the gradient. */
const descend = { init: () => ({}), update: (gradient, state) => ({ update: tf.mul(gradient, -1), state }) };

test('over 1,000 steps memory stays flat, no op falls back, and the classes are learnt', async () => {
  const before = tf.memory();
  const model = tinyModel();
  const trainer = new DiffusionTrainer(model, { learningRate: 5e-3 });
  const usage = new Set();
  const onProgress = ({ step }) =>
    step >= 20 && usage.add(`${tf.memory().numTensors} ${tf.memory().heapBytesInUse}`);
  await trainer.fit(await tinyData(), { steps: 1000, batchSize: 4, onProgress });
  const images = await model.generate({ nSamples: 16, sampler: 'ddim', steps: 10, guidance: 1.5 });
  expect(usage.size).toBe(1);
  expect(tf.memory().fallbacks).toEqual(before.fallbacks);
  for (const [index, image] of images.arraySync().entries()) {
    expect(Math.abs(image.flat(2).reduce((a, b) => a + b) / 16 - ((index % 2) - 0.5))).toBeLessThan(0.15);
  }
  for (const owner of [images, trainer, model]) owner.dispose();
  expect(tf.memory().numTensors).toBe(before.numTensors);
});

test("the whole network's gradient matches finite differences", async () => {
  const { images, labels } = twoGreys(4);
  const config = { backbone: { hiddenDims: [4, 8], dropout: 0.1, attentionResolutions: [4] } };
  const model = tinyModel(config);
  const start = weightsOf(model);
  const { gradientNorm } = await new DiffusionTrainer(model, { optimizer: descend }).trainStep(
    images,
    labels,
  );
  const change = weightsOf(model).map((weight, index) => weight - start[index]);
  const lossAt = async (distance) => {
    model.network.setWeights(
      tf.tensor(start.map((weight, index) => weight + (distance * change[index]) / gradientNorm)),
    );
    return (await new DiffusionTrainer(model).trainStep(images, labels)).loss;
  };
  expect(((await lossAt(-1e-3)) - (await lossAt(1e-3))) / 2e-3 / gradientNorm).toBeCloseTo(1, 2);
});

test('accumulation equals the large batch, also when it does not divide', async () => {
  const { images, labels } = twoGreys(7);
  const run = async (gradientAccumulationSteps) => {
    const model = tinyModel();
    const start = weightsOf(model);
    const { loss } = await new DiffusionTrainer(model, {
      optimizer: descend,
      gradientAccumulationSteps,
    }).trainStep(images, labels);
    return { loss, change: weightsOf(model).map((weight, index) => weight - start[index]) };
  };
  const [whole, parts] = [await run(1), await run(3)];
  expect(parts.loss).toBeCloseTo(whole.loss, 5);
  expect(relativeGap(parts.change, whole.change)).toBeLessThan(1e-5);
});

test('a resumed trainer ends on the same bytes', async () => {
  const [data, options] = [await tinyData(), { batchSize: 3, augment: { flip: true, shift: 1 } }];
  const unbroken = new DiffusionTrainer(tinyModel(), { emaUpdateEvery: 2, seed: 5 });
  let middle: Uint8Array;
  const onStep = async ({ step }) => {
    if (step === 5) middle = await unbroken.save();
  };
  await unbroken.fit(data, { ...options, steps: 12, callbacks: [{ onStep }] });
  const resumed = DiffusionTrainer.resume(middle);
  await expect(resumed.fit(await tinyData(10, 4, 1), { steps: 1 })).rejects.toThrow('trained on other data');
  await resumed.fit(data, { ...options, steps: 7 });
  expect(Buffer.compare(await resumed.save(), await unbroken.save())).toBe(0);
});

test('saveTo gives the bytes of the step at which it was called, while training goes on', async () => {
  const [trainer, data] = [new DiffusionTrainer(tinyModel()), await tinyData()];
  await trainer.fit(data, { steps: 2, batchSize: 2 });
  const expected = await trainer.save({ note: 1 }, 3);
  const written = [];
  const write = async (pieces) => {
    await trainer.fit(data, { steps: 2, batchSize: 2 });
    written.push(...pieces);
  };
  await trainer.saveTo(write, { note: 1 }, 3);
  expect(Buffer.compare(Buffer.concat(written), expected)).toBe(0);
  await expect(trainer.saveTo('checkpoint.safetensors')).rejects.toThrow('saveTo takes a function');
});

test('sampling from the average leaves the live weights alone', async () => {
  const model = tinyModel();
  await new DiffusionTrainer(model).fit(await tinyData(), { steps: 25, batchSize: 2 });
  const live = weightsOf(model);
  const [averaged, direct] = [
    await model.generate({ steps: 2 }),
    await model.generate({ steps: 2, useEma: false }),
  ];
  expect(averaged.dataSync()).not.toEqual(direct.dataSync());
  expect(weightsOf(model)).toEqual(live);
});

test('fit counts epochs and calls back', async () => {
  const ends = [];
  const trainer = new DiffusionTrainer(tinyModel());
  await trainer.fit(await tinyData(10), {
    epochs: 2,
    batchSize: 4,
    callbacks: [{ onEpochEnd: ({ step }) => ends.push(step) }],
  });
  expect([trainer.step, ends, trainer.model.classNames]).toEqual([5, [3, 5], ['dark', 'light']]);
});

test('a loss that is not finite never reaches the weights, and stops the run if it lasts', async () => {
  const model = tinyModel();
  const start = weightsOf(model);
  const trainer = new DiffusionTrainer(model);
  const broken = tf.fill([2, 4, 4, 1], Number.NaN);
  for (let step = 0; step < 9; step++) expect((await trainer.trainStep(broken, [0, 1])).skipped).toBe(true);
  await expect(trainer.trainStep(broken, [0, 1])).rejects.toThrow(DivergenceError);
  expect(weightsOf(model)).toEqual(start);
});

test('options that cannot take effect are refused', async () => {
  expect(() => new DiffusionTrainer(tinyModel(), { optimizer: adamw(1e-3), learningRate: 0.1 })).toThrow(
    'training.learningRate has no effect',
  );
  expect(() => new DiffusionTrainer(tinyModel(), { predictionType: 'epsilon' })).toThrow(
    'Set it on the model',
  );
  const trainer = new DiffusionTrainer(tinyModel());
  await expect(trainer.fit(await tinyData(), { steps: 1, epochs: 1 })).rejects.toThrow(
    'either steps or epochs',
  );
  await expect(trainer.fit(await tinyData(4, 5), { steps: 1 })).rejects.toThrow('shape [5, 5, 1]');
});

import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { fromTensors } from '@langevin/data';
import { ClassifierGuidance } from '@langevin/guidance';
import { createModel, NoisyClassifier } from '@langevin/models';
import { DiffusionTrainer, trainClassifier } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import { tinyData, twoGreys } from './tiny.js';

beforeAll(() => useBackend(wasm({ threads: 1 })));

const backbone = { hiddenDims: [8] };
const LATENT = { type: 'ldm', backbone, encoder: { hiddenDims: [4, 4], latentDim: 1 } };
const create = (config) => createModel({ inputShape: [4, 4, 1], numClasses: 2, ...config });
const meansOf = (images) => tf.mean(tf.reshape(images, [images.shape[0], -1]), 1).arraySync();

test.each([
  { type: 'ddim', backbone, predictionType: 'sample' },
  {
    type: 'ddpm',
    backbone,
    predictionType: 'epsilon',
    noiseSchedule: { scheduleType: 'linear' },
    lossType: 'huber',
  },
  { type: 'score', backbone },
  { type: 'score', sde: 'vp', backbone },
  { type: 'dit', patchSize: 2, hiddenSize: 16, depth: 1, learnSigma: true },
  { type: 'flow', backbone: { type: 'mlp', hiddenDims: [48, 48] } },
  LATENT,
])('%j learns to draw the class asked for, with no op falling back', async (config) => {
  const model = create(config);
  const { fallbacks } = tf.memory();
  await new DiffusionTrainer(model, { learningRate: 1e-2, warmupSteps: 10 }).fit(await tinyData(), {
    steps: 300,
    batchSize: 8,
  });
  expect(tf.memory().fallbacks).toEqual(fallbacks);
  const means = meansOf(await model.generate({ nSamples: 16, steps: 20, guidance: 1.5 }));
  expect(
    means.filter((mean, index) => Math.abs(mean - ((index % 2) - 0.5)) < 0.3).length,
  ).toBeGreaterThanOrEqual(15);
});

test('a latent model trains its autoencoder, freezes it, and scales its latents to unit deviation', async () => {
  const [model, data] = [create(LATENT), await tinyData()];
  const trainer = new DiffusionTrainer(model);
  const saved = [];
  const onStep = async ({ stage }) =>
    saved.push({
      stage,
      bytes: await trainer.save(),
      autoencoder: model.autoencoder.module.weights.flat.dataSync(),
    });
  await trainer.fit(data, { steps: 6, batchSize: 4, callbacks: [{ onStep }] });
  expect(saved.map(({ stage }) => stage)).toEqual([
    'autoencoder',
    'autoencoder',
    undefined,
    undefined,
    undefined,
    undefined,
  ]);
  expect(saved[5].autoencoder).toEqual(saved[1].autoencoder);
  expect(tf.moments(model.encode(twoGreys().images)).variance.arraySync()).toBeCloseTo(1, 3);
  for (const step of [1, 2, 3]) {
    const resumed = DiffusionTrainer.resume(saved[step - 1].bytes);
    await resumed.fit(data, { steps: 6 - step, batchSize: 4 });
    expect(Buffer.compare(await resumed.save(), saved[5].bytes)).toBe(0);
  }
});

test.each([-1, 0.4])(
  'with a variance output of %f, the variational term is its closed form',
  async (output) => {
    // With no other weights, the mean is the ideal one for standard normal data, whose true step has variance β.
    const betas = [0.2, 0.4, 0.6];
    const data = await fromTensors(tf.randomNormal([30_000, 1], 0, 1, 'float32', 1));
    const lossOf = (learnSigma) => {
      const weights = (_, { name, size }) =>
        new Float32Array(size).fill(name === 'output.bias' ? output : 0, 1);
      const model = createModel(
        { inputShape: [1], learnSigma, noiseSchedule: { betas }, backbone: { hiddenDims: [2] } },
        { weights },
      );
      return new DiffusionTrainer(model).validate(data, { batchSize: 5000 });
    };
    const posteriors = [(0.4 * 0.2) / 0.52, (0.4 * 0.2) / 0.52, (0.6 * 0.52) / 0.808];
    const bits = betas.map((beta, t) => {
      const variance = beta ** ((1 + output) / 2) * posteriors[t] ** ((1 - output) / 2);
      const spread = t === 0 ? beta + posteriors[0] : beta;
      return (Math.log(variance / posteriors[t]) + spread / variance - 1) / (2 * Math.LN2);
    });
    expect(
      (1000 * ((await lossOf(true)) - (await lossOf(false)))) / (bits[0] + bits[1] + bits[2]),
    ).toBeCloseTo(1, 1);
  },
);

test('a classifier trained on noisy images steers an unconditional model', async () => {
  const [model, data] = [create({ numClasses: 0, backbone }), await tinyData()];
  await new DiffusionTrainer(model, { learningRate: 1e-2 }).fit(data, { steps: 200, batchSize: 8 });
  const trained = new NoisyClassifier(model, { numClasses: 2, backbone });
  await trainClassifier(trained, data, { steps: 200, learningRate: 1e-2 });
  const classifier = NoisyClassifier.load(model, await trained.save());
  for (const classLabel of [0, 1]) {
    const guidance = new ClassifierGuidance({ classifier, scale: 3, classLabel });
    const means = meansOf(await model.generate({ nSamples: 16, steps: 20, guidance }));
    expect(means.filter((mean) => Number(mean > 0) === classLabel).length).toBeGreaterThanOrEqual(15);
  }
});

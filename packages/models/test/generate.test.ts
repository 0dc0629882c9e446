import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { DDPMModel } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import { largestGap, noiseOf, TINY } from './tiny.js';

let model: DDPMModel;
beforeAll(async () => {
  await useBackend(wasm());
  model = new DDPMModel({ ...TINY, noiseSchedule: { numTimesteps: 12 } }, { classNames: ['cat', 'dog'] });
});

test.each(['ddim', 'ddpm'])('with %s, sample i depends on the seed and i alone', async (sampler) => {
  const options = { sampler, steps: 4, guidance: 2, seed: 3 };
  const all = await model.generate({ ...options, nSamples: 5 });
  expect(all.shape).toEqual([5, 6, 4, 1]);
  expect(largestGap(all, await model.generate({ ...options, nSamples: 5, batchSize: 2 }))).toBe(0);
  expect(largestGap(tf.slice(all, 0, 2), await model.generate({ ...options, nSamples: 2 }))).toBe(0);
  expect(largestGap(all, await model.generate({ ...options, nSamples: 5, seed: 4 }))).toBeGreaterThan(0.1);
});

test('a loop written by hand equals the ddpm sampler', async () => {
  const noise = noiseOf([2, 6, 4, 1]);
  let x = noise;
  for (let t = 11; t >= 0; t--) x = model.pSample(x, t, { labels: [0, 1], seed: 7 });
  expect(largestGap(x, await model.generate({ noise, labels: ['cat', 'dog'], seed: 7 }))).toBeLessThan(1e-4);
});

test('forwardDiffusion noises each image to its own timestep', () => {
  const x0 = noiseOf([2, 6, 4, 1]);
  const { noisy, noise } = model.forwardDiffusion(x0, [0, 9]);
  const products = tf.tensor(
    [0, 9].map((t) => model.schedule.alphasCumprod[t]),
    [2, 1, 1, 1],
  );
  const expected = tf.add(tf.mul(tf.sqrt(products), x0), tf.mul(tf.sqrt(tf.sub(1, products)), noise));
  expect(largestGap(noisy, expected)).toBeLessThan(1e-5);
});

test('guidance 0 is the null class', async () => {
  const options = { nSamples: 2, sampler: 'ddim', steps: 3 };
  expect(
    largestGap(
      await model.generate({ ...options, guidance: 0 }),
      await model.generate({ ...options, labels: model.nullLabel }),
    ),
  ).toBe(0);
});

test('shape and clipDenoised override the config', async () => {
  const largest = async (options) =>
    tf.max(tf.abs(await model.generate({ nSamples: 8, steps: 3, ...options }))).arraySync();
  expect(await largest({})).toBeLessThanOrEqual(1);
  expect(await largest({ clipDenoised: false })).toBeGreaterThan(1);
  expect((await model.sample(2, { scheduler: 'ddim', steps: 2, shape: [5, 9, 1] })).shape).toEqual([
    2, 5, 9, 1,
  ]);
});

test('dropout acts in train mode only', () => {
  const dropping = new DDPMModel({ ...TINY, backbone: { ...TINY.backbone, dropout: 0.5 } });
  const x = noiseOf([2, 6, 4, 1]);
  expect(largestGap(dropping.predict(x, 5), dropping.predict(x, 5))).toBe(0);
  dropping.train();
  expect(largestGap(dropping.predict(x, 5, [0, 1]), dropping.predict(x, 5, [0, 1]))).toBeGreaterThan(0.01);
});

test('an abort takes effect within one step, and nothing leaks either way', async () => {
  const before = tf.memory().numTensors;
  (await model.generate({ nSamples: 3, batchSize: 2, steps: 3, guidance: 2 })).dispose();
  const controller = new AbortController();
  const seen = [];
  const onProgress = ({ step }) => seen.push(step) === 5 && controller.abort();
  await expect(
    model.generate({ nSamples: 3, batchSize: 2, steps: 4, signal: controller.signal, onProgress }),
  ).rejects.toThrow(/abort/);
  for await (const { x, x0 } of model.generateSteps({ steps: 4 })) {
    tf.dispose([x, x0]);
    break;
  }
  expect(seen).toEqual([1, 2, 3, 4, 5]);
  expect(tf.memory().numTensors).toBe(before);
});

test.each([
  [{ labels: ['dgo'] }, 'Unknown class "dgo". Choose from: cat, dog.'],
  [{ labels: [5] }, 'classes run from 0 to 1'],
  [{ steps: 13 }, 'only 12 timesteps'],
  [{ sampler: 'dim' }, 'Did you mean "ddim"?'],
  [{ eta: 0.5 }, 'only the sampler "ddim" takes it'],
  [{ nsamples: 2 }, 'Did you mean "nSamples"?'],
  [{ shape: [6, 4, 3] }, 'only the height and width'],
])('%j is refused', async (options, message) => {
  const before = tf.memory().numTensors;
  await expect(model.generate(options)).rejects.toThrow(message);
  expect(tf.memory().numTensors).toBe(before);
});

test('an unconditional model refuses guidance and classes', async () => {
  const plain = new DDPMModel({ ...TINY, numClasses: 0 });
  await expect(plain.generate({ guidance: 2 })).rejects.toThrow('the model is unconditional');
  await expect(plain.generate({ labels: 0 })).rejects.toThrow('the model is unconditional');
});

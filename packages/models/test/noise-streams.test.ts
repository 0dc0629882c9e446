import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { coarseToFine, createModel, imageToImage, inpaint } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import { largestGap, noiseOf, TINY } from './tiny.js';

beforeAll(() => useBackend(wasm({ threads: 1 })));

/** With no weights, a score model is the ideal denoiser of N(0, 0.25). */
const ideal = (inputShape) =>
  createModel(
    { type: 'score', sde: 'vp', inputShape, clipDenoised: false, backbone: { type: 'mlp', hiddenDims: [2] } },
    { weights: (_, { size }) => new Float32Array(size) },
  );
const deviation = (x) => Math.sqrt(tf.moments(x).variance.arraySync());

test('an edit of samples keeps their distribution, since its noise is not theirs', async () => {
  const model = ideal([2]);
  const points = await model.generate({ nSamples: 2000 });
  expect(deviation(await imageToImage(model, points, { strength: 0.2 }))).toBeCloseTo(0.5, 1);
});

test('so does each stage of coarse to fine', async () => {
  const model = ideal([4, 4, 1]);
  expect(deviation(await coarseToFine([model, model, model], { nSamples: 250, strength: 0.2 }))).toBeCloseTo(
    0.5,
    1,
  );
});

test('painting all of a sample gives an independent one', async () => {
  const model = ideal([4, 4, 1]);
  const images = await model.generate({ nSamples: 250 });
  const painted = await inpaint(model, images, tf.ones([4, 4]));
  expect(Math.abs(tf.mean(tf.mul(images, painted)).arraySync()) / 0.25).toBeLessThan(0.05);
});

const correlation = (a, b) => tf.mean(tf.mul(a, b)).arraySync() / deviation(a) / deviation(b);

test.each([
  ['imageToImage', (model, x) => imageToImage(model, x, { strength: 0.2, steps: 20 })],
  ['inpaint with a grey mask', (model, x) => inpaint(model, x, tf.fill([4, 4], 0.3), { steps: 20 })],
])('each round of %s on its own result adds other noise, and a call repeats', async (_, edit) => {
  const model = ideal([4, 4, 1]);
  const images = await model.generate({ nSamples: 100, steps: 20 });
  const once = await edit(model, images);
  const twice = await edit(model, once);
  // Both rounds pull a little toward the mean, so the changes are not wholly unrelated.
  expect(correlation(tf.sub(once, images), tf.sub(twice, once))).toBeLessThan(0.3);
  expect(largestGap(await edit(model, images), once)).toBe(0);
});

test.each([
  ['forwardDiffusion', (model, x, options) => model.forwardDiffusion(x, 500, options).noise],
  ['pSample', (model, x, options) => model.pSample(x, 500, options)],
])('%s is fresh without a seed, and fixed with one', (_, call) => {
  const [model, x] = [createModel(TINY), noiseOf([2, 6, 4, 1])];
  const [first, second, third] = [0, 1, 2].map(() => call(model, x));
  for (const [a, b] of [
    [first, second],
    [first, third],
    [second, third],
  ])
    expect(largestGap(a, b)).toBeGreaterThan(0.01);
  expect(largestGap(call(model, x, { seed: 0 }), first)).toBe(0);
});

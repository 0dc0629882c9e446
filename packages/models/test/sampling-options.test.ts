import { combine, useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { ClassifierGuidance } from '@langevin/guidance';
import {
  coarseToFine,
  createModel,
  imageToImage,
  inpaint,
  interpolate,
  inversionDefaults,
  invert,
  loadModel,
  saveModel,
} from '@langevin/models';
import { registerSampler } from '@langevin/samplers';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import { FAMILIES, largestGap, noiseOf } from './tiny.js';

beforeAll(() => useBackend(wasm({ threads: 1 })));

const POINTS = { inputShape: [3], numClasses: 2, backbone: { hiddenDims: [8] } };
const someImages = () => tf.tanh(noiseOf([2, 8, 4, 1]));

test('with a list of seeds, each sample is the first of its seed', async () => {
  const [model, options] = [createModel(POINTS), { steps: 3, labels: 1 }];
  const alone = await Promise.all([7, 3, 7].map((seed) => model.generate({ ...options, seed })));
  const together = await model.generate({ ...options, seed: [7, 3, 7], batchSize: 2 });
  expect(largestGap(together, tf.concat(alone))).toBeLessThan(1e-5);
  const edited = await imageToImage(model, together, { steps: 4, seed: [1, 2, 3] });
  const last = await imageToImage(model, tf.slice(together, 2), { steps: 4, seed: 3 });
  expect(largestGap(tf.slice(edited, 2), last)).toBeLessThan(1e-5);
  await expect(model.generate({ seed: [1, 2], nSamples: 3 })).rejects.toThrow('2 seeds for 3 samples');
});

test('a function is a guidance, and keeps a learned variance', async () => {
  const model = createModel({ ...POINTS, learnSigma: true });
  const run = (guidance) => model.generate({ nSamples: 2, steps: 3, guidance });
  const expected = await run(3);
  const before = tf.memory().numTensors;
  const byHand = await run(({ conditional, unconditional }) =>
    combine([3, conditional()], [-2, unconditional()]),
  );
  expect(tf.memory().numTensors).toBe(before + 1);
  expect(largestGap(byHand, expected)).toBeLessThan(1e-4);
  await expect(run(() => 3)).rejects.toThrow('must return the clean sample');
  const plain = createModel({ ...POINTS, numClasses: 0 });
  await expect(plain.generate({ guidance: (step) => step.unconditional() })).rejects.toThrow(
    'no unconditional',
  );
});

test('a guidance function can take the gradient of the prediction', async () => {
  // With no weights, v-prediction gives x0 = α·x.
  const model = createModel(POINTS, { weights: (_, { size }) => new Float32Array(size) });
  const gaps = [];
  const guidance = ({ x, level, conditional }) => {
    gaps.push(largestGap(tf.grad((at) => tf.sum(conditional(at)))(x), level.alpha));
    return conditional();
  };
  await model.generate({ steps: 3, guidance });
  expect(gaps).toEqual([0, 0, 0].map((gap) => expect.closeTo(gap, 5)));
});

test('a function is a classifier', async () => {
  const [model, logits] = [createModel(POINTS), (x) => tf.slice(x, [0, 0], [-1, 2])];
  const run = (classifier, scale = 2) =>
    model.generate({ steps: 3, guidance: new ClassifierGuidance({ classifier, scale }) });
  expect(largestGap(await run(logits), await run({ logits }))).toBe(0);
  expect(largestGap(await run(logits), await run(logits, 0))).toBeGreaterThan(0.1);
});

test.each(['ddim', 'unipc'])(
  'with %s, afterStep replaces the latents that the next step starts from',
  async (sampler) => {
    const model = createModel(POINTS, { weights: (_, { size }) => new Float32Array(size) });
    const seen = [];
    const before = tf.memory().numTensors;
    const result = await model.generate({
      sampler,
      spacing: [500, 400, 300],
      nSamples: 2,
      batchSize: 1,
      afterStep(x, { t }, _, { step, first }) {
        seen.push([first, step, t]);
        if (step === 2) return tf.onesLike(x);
      },
    });
    expect(tf.memory().numTensors).toBe(before + 1);
    expect(seen.join(' ')).toBe('0,1,400 0,2,300 0,3,-1 1,1,400 1,2,300 1,3,-1');
    expect(largestGap(result, model.schedule.level(300).alpha)).toBeLessThan(1e-6);
  },
);

test('afterStep acts in the edits, and a wrong result is refused without a leak', async () => {
  const [model, images, mask] = [createModel(FAMILIES.flow), someImages(), tf.ones([8, 4])];
  const options = { steps: 2, afterStep: (x) => tf.zerosLike(x) };
  expect(largestGap(await imageToImage(model, images, options), 0)).toBe(0);
  expect(largestGap(await inpaint(model, images, mask, options), 0)).toBe(0);
  const before = tf.memory().numTensors;
  await expect(model.generate({ afterStep: async (x) => x })).rejects.toThrow('cannot be async');
  await expect(model.generate({ afterStep: (x) => tf.sum(x) })).rejects.toThrow('The result of afterStep');
  expect(tf.memory().numTensors).toBe(before);
});

test("a config's sampling values are the defaults of a call, in a checkpoint too", async () => {
  const sampling = {
    sampler: 'heun',
    steps: 3,
    shift: 3,
    samplers: { euler: { steps: 2, clipDenoised: true } },
  };
  const plain = createModel({ ...POINTS, type: 'flow' });
  const model = loadModel(
    await saveModel(createModel({ ...POINTS, type: 'flow', numInferenceSteps: 9, sampling })),
  );
  const gap = async (options, same) => largestGap(await model.generate(options), await plain.generate(same));
  expect(await gap({}, { sampler: 'heun', steps: 3, shift: 3 })).toBe(0);
  expect(await gap({}, { sampler: 'heun', steps: 3 })).toBeGreaterThan(1e-3);
  expect(await gap({ sampler: 'euler', shift: 2 }, { steps: 2, shift: 2, clipDenoised: true })).toBe(0);
  expect(() => createModel({ ...POINTS, sampling: { shift: 3 } })).toThrow('only a flow');
  expect(() => createModel({ ...POINTS, sampling: { samplers: { hune: {} } } })).toThrow('"hune"');
});

test('inversion on a shifted grid is undone on the same one', async () => {
  const [model, points] = [createModel({ ...POINTS, type: 'flow' }), noiseOf([2, 3])];
  const noise = await invert(model, points, { steps: 20, shift: 2 });
  const back = await model.generate({ ...inversionDefaults(model), noise, steps: 20, shift: 2 });
  expect(largestGap(back, points)).toBeLessThan(0.05);
});

test("a plugin's sampler is a model's default, and serves the edits", async () => {
  expect(() => createModel({ ...POINTS, sampler: 'half' })).toThrow('load the plugin first');
  registerSampler({ type: 'half', build: () => ({ step: ({ x }) => tf.fill(x.shape, 0.5) }) });
  const model = createModel({ ...POINTS, sampler: 'half', numInferenceSteps: 2 });
  expect(largestGap(await model.generate(), 0.5)).toBe(0);
  expect(largestGap(await imageToImage(model, noiseOf([2, 3])), 0.5)).toBe(0);
});

test('a flow on latents with two condition pictures serves every edit, and each picture counts', async () => {
  const picture = { type: 'image', shape: [8, 4, 1] };
  const model = createModel({
    ...FAMILIES.ldm,
    type: 'flow',
    conditions: { depth: picture, edges: picture },
  });
  const [images, mask] = [someImages(), tf.concat([tf.ones([4, 4]), tf.zeros([4, 4])])];
  const small = createModel({ ...FAMILIES.flow, inputShape: [4, 2, 1] });
  const [depth, edges] = [1, 2].map((seed) => noiseOf([2, 8, 4, 1], seed));
  for (const call of [
    (options) => model.generate(options),
    (options) => imageToImage(model, images, options),
    (options) => inpaint(model, images, mask, options),
    (options) => invert(model, images, { ...options, iterations: 1 }),
    (options) => interpolate(model, images, images, { ...options, frames: 2, iterations: 1 }),
    ({ condition, ...options }) =>
      coarseToFine([small, model], { ...options, condition: { edges: condition.edges } }),
  ]) {
    const run = (condition) => call({ steps: 2, shift: 2, guidance: 2, condition });
    const before = tf.memory().numTensors;
    const result = await run({ depth, edges });
    expect(tf.memory().numTensors).toBe(before + 1);
    expect(largestGap(result, await run({ depth, edges: depth }))).toBeGreaterThan(0);
  }
});

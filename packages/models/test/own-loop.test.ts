import { combine, useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { ClassifierFreeGuidance } from '@langevin/guidance';
import { createModel, DDIMModel, DDPMModel } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { FAMILIES, largestGap, noiseOf, TINY } from './tiny.js';

beforeAll(() => useBackend(wasm({ threads: 1 })));

const SHORT = { ...TINY, noiseSchedule: { numTimesteps: 5 } };
const SHAPE = [2, ...TINY.inputShape];
const integers = (values) => tf.tensor(values, undefined, 'int32');

test.each([{}, { diffusersScheduler: { varianceType: 'fixed_large', clipSampleRange: 0.5 } }])(
  'guidance written by hand gives what generate does, with %j',
  async (more) => {
    const model = new DDPMModel({ ...SHORT, ...more });
    const [noise, labels] = [noiseOf(SHAPE), integers([1, 0])];
    let x = noise;
    for (let t = 4; t >= 0; t--) {
      const prediction = combine([3, model.predict(x, t, labels)], [-2, model.predict(x, t)]);
      x = model.pSample(x, integers([t, t]), { prediction, seed: 7 });
    }
    const generated = (guidance) => model.generate({ noise, labels, guidance, sampler: 'ddpm', seed: 7 });
    expect(largestGap(x, await generated(3))).toBeLessThan(1e-4);
    expect(largestGap(x, await generated(1))).toBeGreaterThan(1e-3);
  },
);

test('a prediction holds the learned variance too, and leaks nothing', () => {
  const model = new DDPMModel({ ...SHORT, learnSigma: true });
  const x = noiseOf(SHAPE);
  const prediction = model.predict(x, [3, 0], [1, 0]);
  const expected = model.pMeanVariance(x, [3, 0], { labels: integers([1, 0]) });
  const before = tf.memory().numTensors;
  const given = model.pMeanVariance(x, [3, 0], { prediction });
  expect(tf.memory().numTensors - before).toBe(4);
  for (const key of Object.keys(expected)) expect(largestGap(given[key], expected[key])).toBe(0);
  expect(() => model.pSample(x, 3, { prediction: x })).toThrow(/prediction.*2/);
  expect(() => model.pSample(x, 3, { prediction, labels: 1 })).toThrow('no effect beside a prediction');
  expect(() => model.pSample(prediction, x, integers([3, 3]))).toThrow('(x, t, { prediction })');
  expect(() => model.predict(x, integers([[3, 3]]))).toThrow('t has the shape [1, 2]');
});

test('tensors of times and labels mean what their numbers do', () => {
  const [model, score] = [new DDPMModel(SHORT), createModel({ ...TINY, type: 'score' })];
  const x = noiseOf(SHAPE);
  expect(largestGap(model.qSample(x, integers(3), x), model.qSample(x, 3, x))).toBe(0);
  expect(
    largestGap(score.score(x, tf.tensor([0.5, 0.25]), integers(1)), score.score(x, [0.5, 0.25], 1)),
  ).toBe(0);
});

test('generate does not read a tensor of labels synchronously', async () => {
  const [model, labels] = [new DDPMModel(SHORT), integers([1, 0, 1])];
  const expected = await model.generate({ labels: [1, 0, 1] });
  const spy = vi.spyOn(labels, 'dataSync');
  onTestFinished(() => spy.mockRestore());
  expect(largestGap(await model.generate({ labels }), expected)).toBe(0);
  expect((await model.generateTrajectory({ labels })).x.shape[1]).toBe(3);
  expect(spy).not.toHaveBeenCalled();
});

test('a trajectory keeps every k-th step and the last', async () => {
  const model = new DDPMModel(SHORT);
  const all = await model.generateTrajectory();
  const before = tf.memory().numTensors;
  const some = await model.generateTrajectory({ every: 2 });
  expect(tf.memory().numTensors - before).toBe(2);
  for (const key of ['x', 'x0'])
    expect(some[key].arraySync()).toEqual([1, 3, 4].map((step) => all[key].arraySync()[step]));
});

test("the error for another library's name gives ours", async () => {
  const model = new DDIMModel(SHORT);
  for (const [key, ours] of Object.entries({
    y: '"labels"',
    cfgScale: '"guidance"',
    guidance_scale: '"guidance"',
    numSteps: '"steps"',
    returnTrajectory: 'generateTrajectory',
    saveEvery: 'generateTrajectory with "every"',
  }))
    await expect(model.generate({ [key]: 1 })).rejects.toThrow(ours);
  await expect(model.generateTrajectory({ saveEvery: 2 })).rejects.toThrow('Use "every"');
  await expect(model.ddimReverse(noiseOf(SHAPE), { ddimSteps: 2 })).rejects.toThrow('Use "steps"');
  expect(() => new ClassifierFreeGuidance({ guidanceScale: 2 })).toThrow('Use "scale"');
  expect(() => createModel({ ...TINY, noiseSteps: 9 })).toThrow('Use "noiseSchedule.numTimesteps"');
  expect(() => createModel({ ...TINY, noiseSchedule: { noiseSteps: 9 } })).toThrow('Use "numTimesteps"');
  expect(() => createModel({ ...SHORT, type: 'score' })).toThrow(/noiseSchedule.*"sigmaMin" and "sigmaMax"/);
});

test("a latent model's halves may restate its shape", () => {
  const { encoder, inputShape } = FAMILIES.ldm;
  const build = (first, second) =>
    createModel({
      ...FAMILIES.ldm,
      encoder: { ...encoder, inputShape: first },
      decoder: { outputShape: second },
    });
  expect(build(inputShape, inputShape).latentShape).toEqual([4, 2, 2]);
  expect(() => build([8, 8, 1], inputShape)).toThrow('encoder.inputShape is [8,8,1]');
  expect(() => build(inputShape, [8, 4, 3])).toThrow('decoder.outputShape is [8,4,3]');
});

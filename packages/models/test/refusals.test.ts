import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { InputError } from '@langevin/config';
import { ClassifierFreeGuidance, ClassifierGuidance } from '@langevin/guidance';
import {
  Autoencoder,
  coarseToFine,
  createModel,
  imageToImage,
  inpaint,
  interpolate,
  invert,
  slerp,
} from '@langevin/models';
import { sample } from '@langevin/samplers';
import * as tf from '@tensorflow/tfjs-core';
import { expect, test } from 'vitest';
import { largestGap, noiseOf, TINY, warnings } from './tiny.js';

const HUGE = 1e9;

await useBackend(wasm({ threads: 1 }));
const model = createModel({ ...TINY, type: 'ddim' });
const flow = createModel({ ...TINY, type: 'flow' });
const [x, mask] = [noiseOf([1, 6, 4, 1]), tf.ones([6, 4])];

const withConfig = (config) => () => createModel({ ...TINY, ...config });
const withDit = (config) => () => createModel({ type: 'dit', inputShape: [8, 8, 1], ...config });
const strong = new ClassifierFreeGuidance({ scale: 5 });

test.each([
  ['frames is 1000000000: must be at most 1000000', () => interpolate(model, x, x, { frames: HUGE })],
  ['limit of 268435456', () => model.generate({ nSamples: HUGE })],
  ['limit of 268435456', () => coarseToFine([model, flow], { nSamples: HUGE })],
  ['at most 67108864', () => model.generate({ shape: [16000, 16000, 1] })],
  ['at most 100000', () => flow.generate({ steps: HUGE })],
  ['The trajectory is', () => flow.generateTrajectory({ steps: 1000, nSamples: 1e6 })],
  ['limit of 10000000 steps', () => inpaint(flow, x, mask, { steps: 20_000, resamples: 1000 })],
  ['at most 10000', () => invert(model, x, { iterations: HUGE })],
  ['limit is 1073741824', () => sample(model.denoiser(), { schedule: model.schedule, shape: [HUGE, 2] })],
  ['limit of 16777216', () => sample(model.denoiser(), { schedule: model.schedule, shape: [HUGE, 1] })],
  ['limit is 1000000', withConfig({ type: 'flow', numInferenceSteps: HUGE })],
  ['at most 100000', withConfig({ noiseSchedule: { numTimesteps: HUGE } })],
  ['at most 4194304', withConfig({ numClasses: 1e7 })],
  ['at most 67108864', withConfig({ inputShape: [HUGE, HUGE, 1] })],
  ['1073741824 parameters', withConfig({ backbone: { hiddenDims: [HUGE] } })],
  ['1073741824 parameters', withConfig({ type: 'ldm', encoder: { hiddenDims: [HUGE] } })],
  ['1073741824 parameters', withDit({ mlpRatio: 1e30 })],
  ['at most 256', withDit({ depth: HUGE })],
  ['at most 32768', withDit({ hiddenSize: 2 ** 53 - 111 })],
  ['needs a tensor of noise', () => model.qSample(x, 500)],
  ['Guidance needs the class', () => imageToImage(model, x, { guidance: strong })],
  ['Guidance needs the class', () => inpaint(model, x, mask, { guidance: strong })],
  [
    'Guidance needs the class',
    () => invert(model, x, { guidance: new ClassifierGuidance({ classifier: { logits() {} }, scale: 1 }) }),
  ],
  ['no other sampler', () => model.ddimSample({ sampler: 'heun' })],
  ['first argument', () => model.sample(1, { nSamples: 2 })],
  ['Did you mean "seed"', () => new Autoencoder({ inputShape: [4, 4, 1] }, { sed: 1 })],
  ['for each of the 1 samples', () => slerp(x, x, [])],
])('%#: the refusal says "%s", and leaves no tensor', async (message, call) => {
  const before = tf.memory().numTensors;
  const error = await (async () => call())().catch((thrown) => thrown);
  expect(error).toBeInstanceOf(InputError);
  expect([error.message, tf.memory().numTensors]).toEqual([expect.stringContaining(message), before]);
});

test('among classes that are named by numbers, digits are a name and never a position', async () => {
  const numbered = createModel({ inputShape: [2], numClasses: 3 }, { classNames: ['1', '03', '5'] });
  const draw = async (labels) => (await numbered.generate({ labels, steps: 1 })).array();
  await expect(draw('2')).rejects.toThrow('Unknown class "2". The classes are: 1, 03, 5.');
  expect(await draw(['1', '3', '5'])).toEqual(await draw([0, 1, 2]));
});

test('guidance away from a class needs no labels', async () => {
  const guidance = new ClassifierFreeGuidance({ scale: 5, unconditionalLabel: 1 });
  expect(
    largestGap(
      await imageToImage(model, x, { guidance, steps: 4 }),
      await imageToImage(model, x, { steps: 4 }),
    ),
  ).toBeGreaterThan(0);
});

test('an aborted signal rejects even an edit that takes no step', async () => {
  await expect(imageToImage(model, x, { strength: 0, signal: AbortSignal.abort() })).rejects.toThrow(/abort/);
});

const numbered = (labels) =>
  createModel({ ...TINY, numClasses: 3 }, { classNames: ['1', '2', '10'] }).generate({ labels, steps: 1 });

test.each([
  ['α = 0.78', withConfig({ noiseSchedule: { scheduleType: 'linear', numTimesteps: 50 } })],
  ['a larger sigmaMax', withConfig({ type: 'score', sigmaMax: 1 })],
  ['Guidance has no effect', () => imageToImage(model, x, { guidance: 0.5, steps: 1 })],
  ['seed has no effect', () => model.generate({ noise: x, seed: 1, steps: 1 })],
  ['seed has no effect', () => model.forwardDiffusion(x, 1, { noise: x, seed: 1 })],
])('%#: a warning says "%s"', async (message, call) => {
  const lines = warnings();
  await call();
  expect(lines).toEqual([expect.stringContaining(message)]);
});

test('usual input draws no warning', async () => {
  const lines = warnings();
  for (const noiseSchedule of [
    { scheduleType: 'linear' },
    { numTimesteps: 10 },
    { scheduleType: 'quadratic', betaStart: 0.00085, betaEnd: 0.012 },
  ])
    withConfig({ noiseSchedule })();
  await numbered(['10', '2', 0]);
  await model.generate({ noise: x, seed: 1, steps: 2, eta: 1 });
  expect(lines).toEqual([]);
});

test('a condition names its kind, and is finite', async () => {
  const told = createModel({ ...TINY, condition: { vector: 1 } });
  await expect(told.generate({ condition: tf.ones([1, 1]) })).rejects.toThrow('name its kind');
  const condition = { vector: tf.fill([1, 1], Number.NaN) };
  await expect(told.generate({ condition })).rejects.toThrow('condition.vector is not all finite');
  await expect(told.generateSteps({ condition }).next()).rejects.toThrow('not all finite');
});

import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { DiffusionTrainer } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import { tinyModel, twoGreys } from './tiny.js';

beforeAll(() => useBackend(wasm()));

async function stepWith(options, config) {
  const { images, labels } = twoGreys(5);
  const { loss, gradientNorm } = await new DiffusionTrainer(tinyModel(config), options).trainStep(
    images,
    labels,
  );
  return [loss, gradientNorm];
}

test.each([
  [
    'a loss for each entry',
    ({ prediction, target }) => tf.squaredDifference(prediction, target),
    { lossWeighting: 'min_snr' },
    {},
  ],
  [
    'a mean, in uneven passes',
    ({ prediction, target }) => tf.losses.meanSquaredError(target, prediction),
    { gradientAccumulationSteps: 2 },
    {},
  ],
  [
    'the error of x0 times the SNR',
    ({ x0, predictedX0, levels }) =>
      tf.mul(
        tf.mean(tf.square(tf.sub(x0, predictedX0)), [1, 2, 3]),
        levels.map(({ alpha, sigma }) => (alpha / sigma) ** 2),
      ),
    {},
    { lossWeighting: 'snr' },
  ],
])('%s gives the loss and the gradient of the built-in one', async (_, loss, shared, builtIn) => {
  const expected = await stepWith({ ...shared, ...builtIn });
  expect(await stepWith({ ...shared, loss })).toEqual(expected.map((value) => expect.closeTo(value, 4)));
});

test('a loss that cannot take effect is refused, and resuming needs it again', async () => {
  const loss = ({ prediction }) => tf.mean(prediction);
  await expect(stepWith({ loss, lossWeighting: 'snr' })).rejects.toThrow('a row for each sample');
  await expect(stepWith({ loss }, { lossType: 'l1' })).rejects.toThrow('lossType has no effect');
  await expect(stepWith({ loss: () => 1 })).rejects.toThrow('must return a scalar');
  const bytes = await new DiffusionTrainer(tinyModel(), { loss }).save();
  expect(() => DiffusionTrainer.resume(bytes)).toThrow('a loss of your own');
});

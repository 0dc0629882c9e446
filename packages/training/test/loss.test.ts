import { useBackend, weightedLoss } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { createModel } from '@langevin/models';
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

test('overshoot has no loss and no gradient, but only past a target at a bound', () => {
  const target = tf.tensor([[1, 1, -1, -1, 0.5]]);
  const { value, grad } = tf.valueAndGrad((prediction) =>
    weightedLoss(prediction, target, { lossType: 'mse', weights: [5], allowOvershoot: true }),
  )(tf.tensor([[1.5, 0.5, -3, 0, 1.5]]));
  expect(value.arraySync()).toBeCloseTo(0.25 + 1 + 1);
  expect([...grad.dataSync()]).toEqual([0, -1, 0, 2, 2].map((slope) => expect.closeTo(slope)));
});

test('allowOvershoot spares a network that is whiter than white, and needs a prediction that is clipped', async () => {
  const lossOf = async (allowOvershoot) => {
    const model = createModel(
      { inputShape: [4, 4, 1], predictionType: 'sample', backbone: { hiddenDims: [4] } },
      { weights: (_, { size }) => new Float32Array(size).fill(size === 1 ? 3 : 0) },
    );
    return (await new DiffusionTrainer(model, { allowOvershoot }).trainStep(tf.ones([2, 4, 4, 1]))).loss;
  };
  expect([await lossOf(false), await lossOf(true)]).toEqual([4, 0]);
  const options = { allowOvershoot: true };
  await expect(stepWith(options, { predictionType: 'epsilon' })).rejects.toThrow('needs a model with');
  await expect(stepWith(options, { predictionType: 'sample', clipDenoised: false })).rejects.toThrow(
    'clipDenoised',
  );
  await expect(stepWith({ ...options, loss: ({ x0 }) => x0 })).rejects.toThrow(
    'allowOvershoot has no effect',
  );
});

// Calls of the model inside a loss or a gradient of the caller's own.
import { useBackend } from '@langevin/backend';
import { valueAndGradients } from '@langevin/backend/autodiff';
import { wasm } from '@langevin/backend-wasm';
import { DiffusionTrainer } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import { relativeGap, tinyData, tinyModel, twoGreys, weightsOf } from './tiny.js';

beforeAll(() => useBackend(wasm({ threads: 1 })));

const plainModel = () => tinyModel({ numClasses: 0, backbone: { hiddenDims: [4, 8] } });

test('a loss that calls predict trains and validates as the plain loss does, after the EMA has begun too', async () => {
  const data = await tinyData();
  const [own, plain] = [plainModel(), plainModel()];
  const loss = ({ noisy, levels, target }) => {
    const times = levels.map(({ t }) => t);
    return tf.squaredDifference(own.predict(noisy, times), target);
  };
  const trainers = [new DiffusionTrainer(own, { loss }), new DiffusionTrainer(plain)];
  const results = [];
  for (const trainer of trainers) {
    const { gradientNorm } = await trainer.fit(data, { steps: 14, batchSize: 2 });
    results.push([
      gradientNorm,
      await trainer.validate(data),
      await trainer.validate(data, { useEma: false }),
    ]);
  }
  expect(relativeGap(results[0], results[1])).toBeLessThan(1e-4);
});

const GRADIENTS = {
  valueAndGradients: (compute, source) => valueAndGradients(compute, [source]).gradients[0],
  'tf.grad': (compute, source) => tf.grad(compute)(source),
};

test.each(Object.keys(GRADIENTS))('%s for weights.flat agrees with finite differences', async (name) => {
  const model = plainModel();
  const trainer = new DiffusionTrainer(model);
  await trainer.fit(await tinyData(), { steps: 10, batchSize: 2 });
  const { images } = twoGreys(2);
  const compute = () => tf.sum(tf.mul(model.predict(images, 300), model.denoise(images, 600).x0));
  const gradientFor = ({ flat }) => tf.tidy(() => GRADIENTS[name](compute, flat).dataSync());
  expect(() => gradientFor(model.network.weights)).toThrow('Call model.train() first');
  expect(gradientFor(model.network.ema).some(Boolean)).toBe(true);
  expect(GRADIENTS[name](compute, images).dataSync().some(Boolean)).toBe(true);

  model.train();
  const tensors = tf.memory().numTensors;
  const gradient = gradientFor(model.network.weights);
  expect(tf.memory().numTensors).toBe(tensors);
  const [start, norm] = [weightsOf(model).slice(), Math.hypot(...gradient)];
  const [ahead, behind] = [1e-3, -1e-3].map((step) => {
    model.network.setWeights(tf.tensor(start.map((value, at) => value + (step * gradient[at]) / norm)));
    return compute().dataSync()[0];
  });
  expect((ahead - behind) / 2e-3 / norm).toBeCloseTo(1, 2);
});

import { layers, registerBackbone } from '@langevin/backbones';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { createModel, DDIMModel, loadModel, ScoreDiffusionModel, saveModel } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, describe, expect, test } from 'vitest';
import * as z from 'zod';
import { FAMILIES, largestGap, noiseOf, TINY } from './tiny.js';

beforeAll(() => useBackend(wasm({ threads: 1 })));

const SAMPLERS = ['ddpm', 'ddim', 'euler', 'heun', 'dpm++2m', 'dpm++3m', 'unipc', 'ipndm', 'sde', 'pc'];
const DISCRETE = ['epsilon', 'sample', 'v_prediction'];
const ACCEPTED = { score: ['preconditioned'], flow: ['flow', 'sample', 'v_prediction'] };

describe.each(Object.entries(FAMILIES))('%s', (_, config) => {
  test.each([...DISCRETE, 'flow', 'preconditioned'])(
    'predicting %s is refused at once, or finite with every sampler and guidance',
    async (predictionType) => {
      const create = () => createModel({ ...config, predictionType });
      if (!(ACCEPTED[config.type] ?? DISCRETE).includes(predictionType))
        return expect(create).toThrow('model.predictionType');
      const model = create();
      const before = tf.memory();
      for (const sampler of SAMPLERS) {
        for (const guidance of [0, 1, 3]) {
          const images = await model.generate({ sampler, guidance, steps: 4 });
          expect([images.shape, images.dataSync().every(Number.isFinite)]).toEqual([[1, 8, 4, 1], true]);
          images.dispose();
        }
      }
      expect(tf.memory()).toMatchObject({ numTensors: before.numTensors, fallbacks: before.fallbacks });
    },
  );

  test('saves and loads', async () => {
    const model = createModel(config, { seed: 4 });
    const loaded = loadModel(await saveModel(model));
    expect([loaded.constructor, loaded.config]).toEqual([model.constructor, model.config]);
    expect(largestGap(await loaded.sample(2, { steps: 2 }), await model.sample(2, { steps: 2 }))).toBe(0);
  });
});

test("a score model's silent network is the ideal denoiser of N(0, 0.25)", async () => {
  const options = { weights: (_, { size }) => new Float32Array(size) };
  const model = new ScoreDiffusionModel(
    { inputShape: [3], scoreScaling: 2, sigmaMin: 0.1, sigmaMax: 10 },
    options,
  );
  const x = noiseOf([2, 3]);
  expect(largestGap(model.score(x, 0.5), tf.mul(x, -2 / 1.25))).toBeLessThan(1e-5);
  const trajectory = await model.generateTrajectory({ nSamples: 2, steps: 5 });
  expect([trajectory.x.shape, trajectory.x0.shape]).toEqual([
    [5, 2, 3],
    [5, 2, 3],
  ]);
  expect(largestGap(tf.unstack(trajectory.x)[4], await model.sample(2, { steps: 5 }))).toBe(0);
});

test("a DDIM model's config sets its steps, eta and spacing", async () => {
  const settings = { eta: 0.5, spacing: 'quadratic' };
  const configured = await new DDIMModel({ ...TINY, ...settings, numInferenceSteps: 3 }).ddimSample();
  const plain = new DDIMModel(TINY);
  expect(largestGap(configured, await plain.generate({ ...settings, steps: 3 }))).toBe(0);
  expect(largestGap(configured, await plain.generate({ steps: 3 }))).toBeGreaterThan(0.01);
});

test('a registered backbone serves any family, with its own config', async () => {
  registerBackbone({
    type: 'pointwise',
    schema: z.strictObject({ size: z.int().default(1) }),
    build: ({ size }, { inputShape, outChannels }, scope) =>
      layers.conv(scope, inputShape[2], outChannels, { size }),
  });
  const model = loadModel(
    await saveModel(createModel({ type: 'flow', inputShape: [4, 4, 1], backbone: { type: 'pointwise' } })),
  );
  expect([model.config.backbone, model.parameterCount]).toEqual([{ type: 'pointwise', size: 1 }, 2]);
  expect(() => createModel({ ...TINY, backbone: { type: 'pointwise', size: 'big' } })).toThrow(
    'backbone.size is "big"',
  );
});

test.each([
  [{ type: 'dit', inputShape: [28, 28, 1], patchSize: 8 }, 'patchSize is 8, which does not divide the 28×28'],
  [{ type: 'dit', inputShape: [3, 32, 32] }, 'Use [32, 32, 3]'],
  [{ type: 'dit', inputShape: [8, 8, 1], hiddenSize: 16, numHeads: 3 }, 'must divide hiddenSize'],
  [{ type: 'ldm', inputShape: [7, 8, 1] }, 'multiples of 2'],
  [{ type: 'ldm', inputShape: [8, 8, 1], clipDenoised: true }, 'never clipped'],
  [
    { type: 'ldm', inputShape: [8, 8, 1], encoder: { latentDim: 2 }, decoder: { latentDim: 3 } },
    "the encoder's is 2",
  ],
  [{ type: 'score', inputShape: [2], sde: 'vp', sigmaMax: 9 }, 'only with sde "ve"'],
  [{ type: 'flow', inputShape: [2], noiseSchedule: {} }, 'runs in continuous time'],
  [{ inputShape: [2], cfgScale: 2 }, 'guidance needs numClasses'],
  [{ type: 'flwo', inputShape: [2] }, 'Unknown model type "flwo"'],
])('%j is refused', (config, message) => {
  expect(() => createModel(config)).toThrow(message);
});

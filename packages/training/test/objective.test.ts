import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { fromTensors } from '@langevin/data';
import { createModel } from '@langevin/models';
import { createSchedule } from '@langevin/schedules';
import { DiffusionTrainer } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, describe, expect, test } from 'vitest';
import { drawShares } from '../src/objectives/timesteps.js';
import { lossWeight } from '../src/objectives/weighting.js';
import { tinyData, tinyModel, weightsOf } from './tiny.js';

beforeAll(() => useBackend(wasm({ threads: 1 })));

const WEIGHTINGS = ['uniform', 'snr', 'min_snr', 'edm'];
const SAMPLINGS = ['uniform', 'logit_normal', 'mode'];

test.each([
  ['min_snr', 'epsilon', 5 / 9],
  ['min_snr', 'sample', 5],
  ['min_snr', 'v_prediction', 5 / 10],
  ['snr', 'epsilon', 1],
  ['snr', 'v_prediction', 9 / 10],
  ['edm', 'epsilon', 13 / 9],
  ['edm', 'preconditioned', 1],
  ['uniform', 'sample', 1],
])('at an SNR of 9, %s weights %s by %f', (lossWeighting, type, weight) => {
  expect(
    lossWeight({ lossWeighting, snrGamma: 5 }, type, { alpha: Math.sqrt(0.9), sigma: Math.sqrt(0.1) }),
  ).toBeCloseTo(weight, 10);
});

test('flow weights by λ·σ², and edm on noise is bounded', () => {
  expect(lossWeight({ lossWeighting: 'snr' }, 'flow', { alpha: 0.75, sigma: 0.25 })).toBeCloseTo(9 / 16, 10);
  expect(lossWeight({ lossWeighting: 'edm' }, 'epsilon', createSchedule().last)).toBe(100);
});

// The quartiles of each density, from its definition.
test.each([
  ['uniform', [0.25, 0.5, 0.75]],
  ['logit_normal', [-0.6745, 0, 0.6745].map((z) => 1 / (1 + Math.exp(0.5 - z)))],
  ['mode', [0.3836, 0.5, 0.6164]],
])('%s timesteps have the right quartiles', (method, quartiles) => {
  const batchAt = (position) =>
    drawShares({ samples: { shape: [3] }, seed: 0, position, offset: 0, batchSize: 3 }, method);
  const shares = Array.from({ length: 8000 }, (_, step) => batchAt(3 * step))
    .flat()
    .sort((a, b) => a - b);
  for (const [index, quartile] of quartiles.entries())
    expect(Math.abs(shares[6000 * (index + 1)] - quartile)).toBeLessThan(0.01);
});

test.each([
  ['epsilon', 1],
  ['sample', 4],
  ['v_prediction', 0.625 * 4 + 0.375],
])("a silent network's loss on %s is the target's mean square", async (predictionType, loss) => {
  const config = {
    inputShape: [4],
    predictionType,
    noiseSchedule: { betas: [0.5, 0.5] },
    backbone: { hiddenDims: [2] },
  };
  const trainer = new DiffusionTrainer(
    createModel(config, { weights: (_, { size }) => new Float32Array(size) }),
  );
  const data = await fromTensors(tf.fill([4000, 4], 2));
  const measured = await trainer.validate(data, { batchSize: 1000 });
  expect(measured / loss).toBeCloseTo(1, 1);
  expect(await trainer.validate(data, { batchSize: 777 })).toBeCloseTo(measured, 4);
});

describe.each([
  { predictionType: 'epsilon' },
  { predictionType: 'sample' },
  { predictionType: 'v_prediction', noiseSchedule: { zeroTerminalSnr: true } },
  { type: 'score' },
  { type: 'flow' },
])('%j', (config) => {
  test('trains with every weighting and timestep density, and each density counts', async () => {
    const data = await tinyData();
    for (const lossWeighting of WEIGHTINGS) {
      const losses = new Set();
      for (const timestepSampling of SAMPLINGS) {
        const model = tinyModel(config);
        const options = {
          lossWeighting,
          timestepSampling,
          emaDecay: 0.5,
          emaUpdateEvery: 2,
          ...(lossWeighting === 'min_snr' && { snrGamma: 2 }),
        };
        const { loss, skipped } = await new DiffusionTrainer(model, options).fit(data, {
          steps: 2,
          batchSize: 4,
        });
        expect([skipped, model.network.ema.flat.dataSync()]).toEqual([false, weightsOf(model)]);
        losses.add(loss);
      }
      expect(losses.size).toBe(3);
    }
  });
});

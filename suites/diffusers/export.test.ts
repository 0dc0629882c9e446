import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { fromTensors } from '@langevin/data';
import { saveDiffusers } from '@langevin/diffusers/node';
import { createModel } from '@langevin/models';
import { DiffusionTrainer } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import { reference, relativeError } from './reference.js';

const { folderOf, run, expected, noiseFile } = reference();

const backbone = { hiddenDims: [8, 16], attentionResolutions: [4] };
const transformer = { patchSize: 2, hiddenSize: 16, depth: 2, numHeads: 2 };
const latent = { type: 'ldm', encoder: { hiddenDims: [4, 8] } };

const CONFIGS = {
  ddpm: { backbone, noiseSchedule: { scheduleType: 'sqrt' } },
  'guided ddim': { type: 'ddim', backbone, numClasses: 2, cfgScale: 2 },
  'dit with a narrow MLP': { type: 'dit', ...transformer, mlpRatio: 1.5, numClasses: 2, cfgScale: 2 },
  'unconditional dit': {
    type: 'dit',
    ...transformer,
    noiseSchedule: { zeroTerminalSnr: true },
    learnSigma: true,
    sampler: 'ddim',
  },
  'latent unet': { ...latent, backbone },
  'latent dit': { ...latent, backbone: { type: 'dit', ...transformer }, numClasses: 2, cfgScale: 3 },
};
const STEPS = 5;
const models = {};

beforeAll(async () => {
  await useBackend(wasm());
  const data = await fromTensors(tf.randomUniform([4, 8, 8, 3], -1, 1, 'float32', 1), {
    labels: [0, 1, 0, 1],
  });
  const jobs = {};
  for (const [name, config] of Object.entries(CONFIGS)) {
    const model = createModel({ inputShape: [8, 8, 3], ...config });
    await new DiffusionTrainer(model, { learningRate: 1e-2 }).fit(data, { steps: 30, batchSize: 2 });
    await saveDiffusers(model, folderOf(name));
    const isDit = model.backbone.type === 'dit';
    models[name] = model;
    jobs[name] = {
      kind: 'sample',
      steps: STEPS,
      noise: noiseFile(model.latentShape, STEPS),
      ...((isDit || config.numClasses) && { labels: [0, 1] }),
      ...(config.cfgScale && { guidance: config.cfgScale, nullLabel: isDit ? 1000 : 2 }),
      ...(model.defaultSampler === 'ddim' && { stepOptions: { use_clipped_model_output: true } }),
    };
  }
  run(jobs);
});

test.each(Object.keys(CONFIGS))('a %s trained here gives the same images in diffusers', async (name) => {
  expect(
    relativeError(await models[name].generate({ nSamples: 2, steps: STEPS }), expected(name, 'images')),
  ).toBeLessThan(1e-3);
});

import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { normalNoise, useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { loadDiffusers } from '@langevin/diffusers/node';
import { sampleKeys } from '@langevin/samplers/solver';
import { beforeAll, expect, test } from 'vitest';
import { DIT, reference, relativeError, UNET, VAE } from './reference.js';

const { folderOf, run, expected, noiseFile } = reference();

const steps = 5;
const FOREIGN = ['KDPM2DiscreteScheduler', 'KDPM2AncestralDiscreteScheduler'];
const LOOPS = {
  range: { clip_sample_range: 0.3 },
  threshold: { thresholding: true, sample_max_value: 2, dynamic_thresholding_ratio: 0.9 },
  large: { variance_type: 'fixed_large' },
  learned: { variance_type: 'learned_range' },
};
const SYNONYMS = ['Carassius auratus', 'Tinca tinca'];

beforeAll(async () => {
  await useBackend(wasm());
  const unet = { kind: 'sample', class: 'UNet2DModel', config: UNET, steps, noise: noiseFile([8, 8, 3]) };
  const latent = { vae: VAE, schedulerConfig: { clip_sample: false }, noise: noiseFile([4, 4, 4]) };
  const dit = { ...unet, ...latent, class: 'DiTTransformer2DModel', config: DIT };
  run({
    ema: { ...unet, ema: true },
    leftover: unet,
    'latent unet': {
      ...unet,
      ...latent,
      config: { ...UNET, sample_size: 4, in_channels: 4, out_channels: 4 },
    },
    'latent dit': { ...dit, labels: [0, 1] },
    synonyms: {
      ...dit,
      id2label: { 0: 'tench, Tinca tinca', 1: 'goldfish, Carassius auratus' },
      classNames: SYNONYMS,
    },
    ...Object.fromEntries(
      FOREIGN.map((scheduler) => [scheduler, { ...unet, scheduler, fromConfig: 'DDIMScheduler' }]),
    ),
    ...Object.fromEntries(
      Object.entries(LOOPS).map(([name, config]) => [
        name,
        {
          ...unet,
          config: { ...UNET, out_channels: name === 'learned' ? 6 : 3 },
          scheduler: 'DDPMScheduler',
          schedulerConfig: { num_train_timesteps: 10, beta_end: 0.8, ...config },
          steps: 10,
          noise: noiseFile([8, 8, 3], 10),
        },
      ]),
    ),
  });
});

async function errorOf(name, options = {}) {
  const model = await loadDiffusers(folderOf(name));
  return relativeError(await model.generate({ nSamples: 2, steps, ...options }), expected(name, 'images'));
}

test('a UNet saved by EMAModel', async () => {
  expect(readFileSync(join(folderOf('ema'), 'unet/config.json'), 'utf8')).toContain('inv_gamma');
  expect(await errorOf('ema')).toBeLessThan(1e-3);
});

test('a scheduler config with the leftover key "timesteps"', async () => {
  const path = join(folderOf('leftover'), 'scheduler/scheduler_config.json');
  writeFileSync(path, readFileSync(path, 'utf8').replace('{', '{"timesteps": 1000,'));
  expect(await errorOf('leftover')).toBeLessThan(1e-3);
});

test.each([
  ['latent unet', {}],
  ['latent dit', { guidance: 1 }],
])('a %s with no index is decoded', async (name, options) => {
  rmSync(join(folderOf(name), 'model_index.json'));
  expect(await errorOf(name, options)).toBeLessThan(1e-3);
});

test('a synonym finds the class that get_label_ids does', async () => {
  expect(await errorOf('synonyms', { labels: SYNONYMS, guidance: 1 })).toBeLessThan(1e-3);
});

test.each(FOREIGN)('DDIM on the config of a %s', async (name) => {
  expect(await errorOf(name, { sampler: 'ddim' })).toBeLessThan(1e-3);
});

test.each(Object.keys(LOOPS))('a loop of pSample follows DDPMScheduler: %s', async (name) => {
  const model = await loadDiffusers(folderOf(name));
  let x = normalNoise(sampleKeys(0, 2), [8, 8, 3]);
  for (let t = 9; t >= 0; t--) x = model.pSample(x, t, { seed: 0 });
  expect(relativeError(x, expected(name, 'images'))).toBeLessThan(1e-3);
});

import { normalNoise, useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { loadAutoencoder, loadDiffusers, toDiffusers } from '@langevin/diffusers';
import * as node from '@langevin/diffusers/node';
import { loadModel, saveModel } from '@langevin/models';
import { sampleKeys } from '@langevin/samplers/solver';
import { beforeAll, expect, test } from 'vitest';
import { changeJson, scratch, tinyModel, WEIGHTS, warnings } from './tiny.js';

beforeAll(() => useBackend(wasm({ threads: 1 })));

const SCHEDULER = 'scheduler/scheduler_config.json';
const LATENT = { type: 'ldm', encoder: { hiddenDims: [4, 4] }, latentScaleFactor: 0.7 };
const draw = async (model, options) => [...(await model.generate({ steps: 2, ...options })).dataSync()];

test('the keys that EMAModel and old schedulers leave behind change nothing', async () => {
  const files = await toDiffusers(tinyModel(LATENT));
  const expected = await draw(await loadDiffusers(files));
  for (const part of ['unet', 'vqvae'])
    changeJson(files, `${part}/config.json`, {
      decay: 0.9999,
      inv_gamma: 1,
      power: 0.75,
      use_ema_warmup: true,
    });
  changeJson(files, SCHEDULER, { timesteps: 1000 });
  expect(await draw(await loadDiffusers(files))).toEqual(expected);
});

test('a part that lacks the variant gives its plain weights', async () => {
  const files = await toDiffusers(tinyModel(LATENT));
  const expected = await draw(await loadDiffusers(files));
  await expect(loadDiffusers(files, { variant: 'ema' })).rejects.toThrow('model.ema.safetensors');
  files.set(WEIGHTS.replace('.', '.ema.'), files.get(WEIGHTS)).delete(WEIGHTS);
  expect(await draw(await loadDiffusers(files, { variant: 'ema' }))).toEqual(expected);
});

test('a latent model with no index is decoded, with a warning', async () => {
  const [files, lines] = [await toDiffusers(tinyModel(LATENT)), warnings()];
  const expected = await draw(await loadDiffusers(files));
  files.delete('model_index.json');
  expect(await draw(await loadDiffusers(files))).toEqual(expected);
  expect(lines).toEqual([expect.stringContaining('no model_index.json')]);
});

test.each([
  ['deis', { _class_name: 'DEISMultistepScheduler', solver_order: 3 }],
  ['ipndm', { _class_name: 'LMSDiscreteScheduler' }],
  ['dpm++3m', { _class_name: 'DPMSolverMultistepScheduler', solver_order: 3 }],
  ['euler', { _class_name: 'EulerDiscreteScheduler', use_beta_sigmas: true }],
])('%s stands in for %j, and is named unless it was asked for', async (sampler, changes) => {
  const [files, lines] = [await toDiffusers(tinyModel()), warnings()];
  changeJson(files, 'model_index.json', { _class_name: 'DDPMPipeline' });
  changeJson(files, SCHEDULER, changes);
  const model = await loadDiffusers(files);
  const expected = await draw(model, { sampler });
  expect(lines).toEqual([]);
  expect(await draw(model)).toEqual(expected);
  expect(lines).toEqual([expect.stringContaining(`samples with ${sampler}`)]);
});

test('each synonym finds its class, after an export and a checkpoint too', async () => {
  const files = await toDiffusers(tinyModel({ type: 'dit', patchSize: 2, hiddenSize: 8, depth: 1 }));
  const id2label = { 0: 'tench, Tinca tinca', 1: 'maillot', 2: 'maillot, tank suit' };
  changeJson(files, 'model_index.json', { _langevin: undefined, id2label });
  const model = loadModel(
    await saveModel(await loadDiffusers(await toDiffusers(await loadDiffusers(files)))),
  );
  let found = [];
  const guide = (denoiser, { labels }) => {
    found = labels;
    return (x, level) => denoiser(x, level, labels);
  };
  await draw(model, { labels: ['Tinca tinca', 'tank suit', 'tench'], guidance: { guide } });
  expect([found, model.classNames[0]]).toEqual([[0, 2, 0], 'tench']);
  await expect(draw(model, { labels: 'maillot' })).rejects.toThrow('classes 1, 2 are all called "maillot"');
});

test.each([
  [{ clip_sample: true, clip_sample_range: 0.3 }],
  [{ thresholding: true, sample_max_value: 2 }],
  [{ variance_type: 'fixed_large' }],
  [{ variance_type: 'fixed_small' }, true],
  [{ variance_type: 'learned_range' }, true],
])('a loop of pSample agrees with generate under %j', async (changes, learnSigma = false) => {
  const files = await toDiffusers(
    tinyModel({ type: 'ddpm', learnSigma, noiseSchedule: { numTimesteps: 10 } }),
  );
  changeJson(files, SCHEDULER, changes);
  const model = await loadDiffusers(files);
  let x = normalNoise(sampleKeys(0, 1), [4, 4, 1]);
  for (let t = 9; t >= 0; t--) x = model.pSample(x, t);
  expect([...x.dataSync()]).toEqual(
    (await draw(model, { steps: 10 })).map((value) => expect.closeTo(value, 4)),
  );
});

test('files in memory and on disk heed a signal, and take no options of a download', async () => {
  const [model, folder, lines] = [tinyModel(LATENT), scratch(), warnings()];
  const files = await toDiffusers(model);
  await node.saveDiffusers(model, folder);
  for (const load of [
    (options) => loadDiffusers(files, options),
    (options) => loadAutoencoder(files, options),
    (options) => node.loadDiffusers(folder, options),
    (options) => node.loadAutoencoder(folder, options),
  ]) {
    const controller = new AbortController();
    const loading = load({ signal: controller.signal });
    controller.abort();
    await expect(loading).rejects.toThrow(/abort/);
    await expect(load({ revision: 'v2' })).rejects.toThrow('only on a model id');
    await load({ token: 'a' });
  }
  expect(lines).toEqual(['Warning: token has an effect only on a download.']);
});

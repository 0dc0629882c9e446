import { chmodSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { loadDiffusers as loadFiles, toDiffusers } from '@langevin/diffusers';
import { loadDiffusers, saveDiffusers } from '@langevin/diffusers/node';
import { beforeAll, expect, test } from 'vitest';
import { changeJson, scratch, tinyModel, WEIGHTS, warnings, weightsOf } from './tiny.js';

beforeAll(() => useBackend(wasm({ threads: 1 })));

const LATENT = { type: 'ldm', encoder: { hiddenDims: [4, 4] }, latentScaleFactor: 0.7 };
const overwrite = true;
const listing = (folder) => readdirSync(folder, { recursive: true }).sort();

test('a size that diffusers cannot halve at each level draws a warning', async () => {
  const lines = warnings();
  const backbone = { hiddenDims: [4, 4, 4] };
  await toDiffusers(tinyModel({ backbone, inputShape: [28, 28, 1] }));
  await toDiffusers(tinyModel({ backbone, inputShape: [30, 30, 1] }));
  expect(lines).toEqual([expect.stringMatching(/30×30.*multiples of 4/)]);
});

test('overwriting removes the old export, and nothing else', async () => {
  const [folder, fresh, lines] = [scratch(), scratch(), warnings()];
  await saveDiffusers(tinyModel(LATENT), folder);
  const others = ['README.md', 'unet/diffusion_pytorch_model.fp16.safetensors'];
  for (const path of others) writeFileSync(join(folder, path), 'mine');
  await saveDiffusers(tinyModel({}, 1), folder, { overwrite });
  await saveDiffusers(tinyModel({}, 1), fresh);
  expect(listing(folder)).toEqual(
    [...listing(fresh), ...others.map((path) => path.replace('/', '/earlier.'))].sort(),
  );
  expect(weightsOf(await loadDiffusers(folder))).toEqual(weightsOf(tinyModel({}, 1)));
  expect(lines).toEqual([expect.stringContaining('fp16.safetensors is of the earlier model')]);
});

test('a replaced file keeps its permissions', async () => {
  const folder = scratch();
  await saveDiffusers(tinyModel(), folder);
  chmodSync(join(folder, WEIGHTS), 0o600);
  await saveDiffusers(tinyModel({}, 1), folder, { overwrite });
  expect(statSync(join(folder, WEIGHTS)).mode & 0o777).toBe(0o600);
});

test('an export that fails at its last file leaves the old one as it was', async () => {
  const folder = scratch();
  await saveDiffusers(tinyModel(), folder);
  writeFileSync(join(folder, 'vqvae'), 'a file where a folder must go');
  const before = [listing(folder), readFileSync(join(folder, WEIGHTS))];
  await expect(saveDiffusers(tinyModel(LATENT, 1), folder, { overwrite })).rejects.toThrow('vqvae');
  expect([listing(folder), readFileSync(join(folder, WEIGHTS))]).toEqual(before);
});

test('an export whose files cannot all be swapped in is undone', async () => {
  const folder = scratch();
  await saveDiffusers(tinyModel(), folder);
  mkdirSync(join(folder, `${WEIGHTS}.${process.pid}.old`));
  const before = listing(folder);
  await expect(saveDiffusers(tinyModel({}, 1), folder, { overwrite })).rejects.toThrow('rename');
  expect([listing(folder), weightsOf(await loadDiffusers(folder))]).toEqual([before, weightsOf(tinyModel())]);
});

test("another program's config.json is not replaced", async () => {
  const folder = scratch();
  writeFileSync(join(folder, 'config.json'), '{}');
  await expect(saveDiffusers(tinyModel(LATENT).autoencoder, folder, { overwrite })).rejects.toThrow(
    'not part of a diffusers model',
  );
  expect(listing(folder)).toEqual(['config.json']);
});

test("a model's own sampling values are named as left out, and an imported scheduler's are not", async () => {
  const [folder, lines] = [scratch(), warnings()];
  await saveDiffusers(tinyModel({ sampling: { steps: 7 } }), folder);
  await toDiffusers(await loadDiffusers(folder));
  expect(lines).toEqual([]);
  await toDiffusers(tinyModel({ sampling: { spacing: 'karras' } }));
  expect(lines).toEqual([expect.stringContaining('leaves out sampling.spacing')]);
});

test.each([
  ['deis', { _class_name: 'DEISMultistepScheduler' }],
  ['dpm++sde', { _class_name: 'DPMSolverSDEScheduler' }],
  ['dpm++2s', { _class_name: 'DPMSolverSinglestepScheduler' }],
  ['dpm++2m-sde', { _class_name: 'DPMSolverMultistepScheduler', algorithm_type: 'sde-dpmsolver++' }],
])('%s is read from its scheduler, and written as it', async (sampler, keys) => {
  const [files, lines] = [await toDiffusers(tinyModel()), warnings()];
  const path = 'scheduler/scheduler_config.json';
  changeJson(files, 'model_index.json', { _class_name: 'DDPMPipeline' });
  changeJson(files, path, { ...keys, use_karras_sigmas: true });
  const model = await loadFiles(files);
  const written = JSON.parse(Buffer.from((await toDiffusers(model)).get(path)));
  expect([model.config.sampler, lines]).toEqual([sampler, []]);
  expect(written).toMatchObject({ ...keys, use_karras_sigmas: true });
});

// What a JavaScript caller gets wrong, and the files that saving meets.
import { chmodSync, lstatSync, renameSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { loadLora, toLora, unloadLora } from '@langevin/diffusers';
import { loadLoraFile, saveDiffusers } from '@langevin/diffusers/node';
import { addLora, copyModel, mergeLora, saveModel } from '@langevin/models';
import { saveModelFile } from '@langevin/models/node';
import { loadTextEncoderFor } from '@langevin/text';
import { beforeAll, expect, test } from 'vitest';
import { scratch, tinyModel, warnings } from './tiny.js';

beforeAll(() => useBackend(wasm({ threads: 1 })));

test('a promise of a model, and other wrong arguments, are named', async () => {
  const model = tinyModel();
  const savers = [saveModel, saveModelFile, saveDiffusers, toLora, copyModel];
  for (const call of [...savers, addLora, mergeLora, loadLora, unloadLora, loadTextEncoderFor])
    await expect(async () => call(Promise.resolve(model))).rejects.toThrow('Put `await`');
  expect(() => model.predict([[1]], 1)).toThrow('must be a tensor');
  await expect(loadLoraFile(model, new Uint8Array(8))).rejects.toThrow('For bytes, use loadLora');
});

test('saveModelFile writes through a link, and refuses a folder', async () => {
  const [model, folder] = [tinyModel(), scratch()];
  const [target, link] = [join(folder, 'target'), join(folder, 'link')];
  writeFileSync(target, '');
  symlinkSync(target, link);
  await saveModelFile(model, link);
  expect([lstatSync(link).isSymbolicLink(), statSync(target).size > 0]).toEqual([true, true]);
  await expect(saveModelFile(model, folder)).rejects.toThrow('is a folder');
});

test('weights that replace a private variant are private', async () => {
  warnings();
  const [model, folder] = [tinyModel(), scratch()];
  const [plain, half] = ['', '.fp16'].map((variant) =>
    join(folder, `unet/diffusion_pytorch_model${variant}.safetensors`),
  );
  await saveDiffusers(model, folder);
  renameSync(plain, half);
  chmodSync(half, 0o600);
  const { mode } = statSync(half);
  await saveDiffusers(model, folder, { overwrite: true });
  expect(statSync(plain).mode).toBe(mode);
});

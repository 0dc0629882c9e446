import { copyFileSync, cpSync, readFileSync, rmSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { useBackend } from '@langevin/backend';
import {
  bytesOf,
  FORMATS,
  FrozenTensor,
  isQuantized,
  quantize,
  readStored,
} from '@langevin/backend/internal';
import { wasm } from '@langevin/backend-wasm';
import { InputError } from '@langevin/config';
import { loadDiffusers, saveDiffusers } from '@langevin/diffusers/node';
import { createModel, loadModel, saveModel } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import { readGguf } from '../../packages/hub/dist/weights/gguf-file.js';
import { reference, relativeError } from './reference.js';

const { folderOf, run, expected } = reference('gguf_files.py');
// GGUF has no fp8. weight-files.test.ts compares those with PyTorch's.
const types = [
  'F32',
  'F16',
  'BF16',
  ...Object.keys(FORMATS)
    .filter(isQuantized)
    .map((name) => name.toUpperCase()),
];
const blocksFile = () => readFileSync(join(folderOf('blocks'), 'model.gguf'));

beforeAll(async () => {
  await useBackend(wasm());
  const model = createModel({
    type: 'ddim',
    inputShape: [8, 8, 3],
    backbone: { hiddenDims: [32, 64], attentionLevels: { down: [1], up: [0] } },
  });
  await saveDiffusers(model, folderOf('pipeline'));
  run({ blocks: { kind: 'blocks', types }, pipeline: { kind: 'pipeline' } });
});

test.each(types)("random blocks of %s have the gguf package's values", async (type) => {
  const { shape, read, stored } = (await readGguf(blocksFile(), 'x')).get(type);
  const theirs = expected('blocks', type);
  expect([shape, shape[0]]).toEqual([theirs.shape, 64]);
  // In JavaScript, and then in the backend's kernels. A zero may differ in its sign.
  for (const ours of [read(), new FrozenTensor(stored()).read().dataSync()])
    expect(ours.map((value) => value + 0)).toEqual(theirs.dataSync().map((value) => value + 0));
});

test.each(['q8_0', 'q4_0'])('quantising to %s rounds as the gguf package does', (format) => {
  const bytes = bytesOf(expected('blocks', 'values').dataSync());
  const ours = readStored(
    quantize({ shape: [256, 64], format: 'float32', bytes, outputsFirst: true }, format),
  );
  const theirs = expected('blocks', `values in ${format.toUpperCase()}`).dataSync();
  expect(ours.map((value) => value + 0)).toEqual(theirs.map((value) => value + 0));
});

test('another type is refused by its name, and so is a file that is cut anywhere', async () => {
  const bytes = blocksFile();
  expect((await readGguf(bytes, 'x')).get('Q2_K').read).toThrow('x holds tensor "Q2_K" as Q2_K. Only F32');
  for (const length of [0, 3, 20, 100, 400, 2000, bytes.length - 200])
    await expect(readGguf(bytes.subarray(0, length), 'x')).rejects.toThrow(InputError);
});

/** The pipeline with only its GGUF file. */
function withGguf(name) {
  cpSync(folderOf('pipeline'), folderOf(name), { recursive: true });
  rmSync(join(folderOf(name), 'unet/diffusion_pytorch_model.safetensors'));
  return folderOf(name);
}

test('a UNet in GGUF computes what its decoded values do, trainable, frozen and from a checkpoint', async () => {
  const x = tf.randomNormal([2, 8, 8, 3], 0, 1, 'float32', 1);
  const theirs = (await loadDiffusers(folderOf('pipeline'))).predict(x, 500);
  const folder = withGguf('alone');
  expect(relativeError((await loadDiffusers(folder)).predict(x, 500), theirs)).toBe(0);
  const frozen = await loadDiffusers(folder, { frozen: true });
  const formats = new Set([...frozen.network.weights.layout.frozen.values()].map(({ format }) => format));
  expect([...formats].sort()).toEqual(['bfloat16', 'float16', 'float32', 'q4_0', 'q5_1', 'q8_0']);
  // Products with quantised weights may round their inputs to 8 bits.
  expect(relativeError(frozen.predict(x, 500), theirs)).toBeLessThan(0.02);
  expect(relativeError(loadModel(await saveModel(frozen)).predict(x, 500), frozen.predict(x, 500))).toBe(0);
});

test('of two GGUF files, only one with the usual name is taken', async () => {
  const folder = withGguf('two');
  copyFileSync(join(folder, 'unet/mixed.gguf'), join(folder, 'unet/other.gguf'));
  await expect(loadDiffusers(folder)).rejects.toThrow('several GGUF files: mixed.gguf, other.gguf');
  const named = join(folder, 'unet/diffusion_pytorch_model.gguf');
  copyFileSync(join(folder, 'unet/mixed.gguf'), named);
  await loadDiffusers(folder);
  truncateSync(named, 100_000);
  await expect(loadDiffusers(folder)).rejects.toThrow('diffusion_pytorch_model.gguf is cut off');
});

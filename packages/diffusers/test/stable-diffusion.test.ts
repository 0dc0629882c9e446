// suites/diffusers compares with diffusers itself.
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { loadAutoencoder, loadDiffusers } from '@langevin/diffusers';
import { Autoencoder, DDPMModel, loadModel, saveModel } from '@langevin/models';
import { readSafetensors } from '@langevin/models/safetensors';
import { loadTextEncoderFor } from '@langevin/text';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import { tinyEncoder } from '../../text/test/tiny.js';
import { tinyStableDiffusion, tinyTaesd } from './tiny-stable-diffusion.js';

beforeAll(() => useBackend(wasm({ threads: 1 })));

const draw = async (model, options = {}) =>
  (await model.generate({ prompts: ['cat', 'dog'], steps: 2, ...options })).arraySync();

test('image i gets prompt i mod k, and its negative prompt likewise', async () => {
  const model = await loadDiffusers(await tinyStableDiffusion());
  const cycled = await draw(model, { nSamples: 3, negativePrompts: ['x', 'y', 'z'] });
  const third = async (prompts, negativePrompts) =>
    (await draw(model, { nSamples: 3, prompts, negativePrompts }))[2];
  expect(cycled[2]).toEqual(await third('cat', 'z'));
  expect(cycled[2]).not.toEqual(await third('dog', 'z'));
  expect(cycled[2]).not.toEqual(await third('cat', 'x'));
  expect(await draw(model)).toEqual(await draw(model, { negativePrompts: '' }));
});

test('a checkpoint keeps 16-bit weights, names its encoder, and notices another', async () => {
  const files = await tinyStableDiffusion({ dtype: 'float16' });
  const model = await loadDiffusers(files);
  const bytes = await saveModel(model);
  expect(readSafetensors(bytes).tensors.get('frozen/network/conv_in.weight').dtype).toBe('float16');
  const loaded = loadModel(bytes);
  await expect(draw(loaded)).rejects.toThrow(/needs its text encoder.*loadTextEncoderFor/);
  await expect(loadTextEncoderFor(loaded, { source: tinyEncoder('bert') })).rejects.toThrow(/other weights/);
  await loadTextEncoderFor(loaded, { source: files });
  expect(await draw(loaded)).toEqual(await draw(model));
});

test('a decoder must fit the latents, and prompts need a text model', async () => {
  const model = await loadDiffusers(await tinyStableDiffusion());
  const decoder = await loadAutoencoder(await tinyTaesd());
  expect(await draw(model, { decoder })).not.toEqual(await draw(model));
  const other = new Autoencoder({ inputShape: [8, 8, 3], encoder: { hiddenDims: [4] } });
  await expect(draw(model, { decoder: other })).rejects.toThrow(/at 1 times the size, but the model needs/);
  const plain = new DDPMModel({ inputShape: [8, 8, 3] });
  await expect(plain.generate({ decoder })).rejects.toThrow(/takes no decoder/);
  await expect(draw(plain)).rejects.toThrow(/takes no prompts/);
});

test('a run that is stopped while it encodes or samples leaks nothing', async () => {
  const model = await loadDiffusers(await tinyStableDiffusion());
  const before = tf.memory().numTensors;
  for (const isEarly of [true, false]) {
    const controller = new AbortController();
    const drawing = draw(model, { signal: controller.signal, onProgress: () => controller.abort() });
    if (isEarly) controller.abort();
    await expect(drawing).rejects.toThrow(/abort/i);
    expect(tf.memory().numTensors).toBe(before);
  }
});

// suites/diffusers compares with diffusers itself.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { setWarningHandler } from '@langevin/config';
import { encodeCaptions, fromTensors } from '@langevin/data';
import { loadAutoencoder, loadDiffusers, loadLora } from '@langevin/diffusers';
import { readSafetensors, writeSafetensors } from '@langevin/files';
import { Autoencoder, DDPMModel, loadModel, saveModel } from '@langevin/models';
import { loadTextEncoder, loadTextEncoderFor } from '@langevin/text';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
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

test("a kohya file's alpha may be an integer", async () => {
  const drawn = [];
  for (const dtype of ['F32', 'I32']) {
    const ones = (...shape) => ({ shape, values: new Float32Array(8).fill(0.1) });
    const alpha = new Float32Array((dtype === 'I32' ? Int32Array : Float32Array).of(3).buffer);
    const at = 'lora_unet_mid_block_attentions_0_transformer_blocks_0_attn2_to_v';
    const bytes = Buffer.from(
      writeSafetensors({
        [`${at}.alpha`]: { shape: [], values: alpha },
        [`${at}.lora_down.weight`]: ones(1, 8),
        [`${at}.lora_up.weight`]: ones(8, 1),
      }),
    );
    bytes.write(dtype, bytes.indexOf('F32'));
    const model = await loadDiffusers(await tinyStableDiffusion());
    loadLora(model, bytes);
    drawn.push(await draw(model));
  }
  expect(drawn[1]).toEqual(drawn[0]);
  expect(drawn[1]).not.toEqual(await draw(await loadDiffusers(await tinyStableDiffusion())));
});

test('a folder loads from a server that answers every missing file with its page', async () => {
  const files = await tinyStableDiffusion();
  const server = createServer(({ url }, response) => {
    const bytes = files.get(url.replace('/model/', ''));
    response.writeHead(200, bytes ? {} : { 'content-type': 'text/html' }).end(bytes ?? '<!doctype html>');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const model = await loadDiffusers(`http://127.0.0.1:${server.address().port}/model`);
  expect(await draw(model)).toEqual(await draw(await loadDiffusers(files)));
});

test('captions and prompts that the vocabulary lacks are named', async () => {
  const lines = [];
  setWarningHandler((line) => lines.push(line));
  onTestFinished(() => setWarningHandler());
  const encoder = await loadTextEncoder(tinyEncoder('t5'));
  await encodeCaptions(await fromTensors(tf.zeros([2, 4, 4, 1]), { captions: ['cat', '猫'] }), encoder);
  const model = new DDPMModel({
    inputShape: [4, 4, 1],
    condition: { sequence: 8 },
    textEncoder: encoder.config,
  });
  model.useTextEncoder(encoder);
  await draw(model, { prompts: ['cat', '犬'] });
  expect(lines).toEqual([expect.stringMatching(/1 caption \(sample 1\)/), expect.stringContaining('"犬"')]);
});

test('a run that is stopped while it encodes or samples leaks nothing', async () => {
  const model = await loadDiffusers(await tinyStableDiffusion());
  // The backend takes what it keeps of frozen weights at their first use.
  await draw(model);
  const before = tf.memory().numTensors;
  for (const isEarly of [true, false]) {
    const controller = new AbortController();
    const drawing = draw(model, { signal: controller.signal, onProgress: () => controller.abort() });
    if (isEarly) controller.abort();
    await expect(drawing).rejects.toThrow(/abort/i);
    expect(tf.memory().numTensors).toBe(before);
  }
});

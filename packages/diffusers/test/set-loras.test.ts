// suites/diffusers/lora-files.test.ts compares each kind and layout with diffusers.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { fromTensors } from '@langevin/data';
import { loadLora, setLoras, toLora, unloadLora } from '@langevin/diffusers';
import * as node from '@langevin/diffusers/node';
import { readSafetensors, writeSafetensors } from '@langevin/files';
import { addLora, copyModel, loadModel, saveModel } from '@langevin/models';
import { DiffusionTrainer } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import { ID, setUp } from '../../hub/test/mock-hub.js';
import { lorasOfEachKind, randomLora } from './random-lora.js';
import { scratch, tinyModel, warnings } from './tiny.js';

beforeAll(() => useBackend(wasm({ threads: 1 })));

const small = () => tinyModel({ backbone: { hiddenDims: [4], numResBlocks: 1 } });
const output = (model) =>
  tf.tidy(() => model.predict(tf.reshape(tf.linspace(-1, 1, 16), [1, 4, 4, 1]), 500).dataSync());
const gap = (a, b) => Math.max(...a.map((value, index) => Math.abs(value - b[index])));

const changed = (bytes, change) =>
  writeSafetensors(
    Object.fromEntries(
      change(
        [...readSafetensors(bytes).tensors].map(([key, { shape, read }]) => [key, { shape, values: read() }]),
      ),
    ),
  );

test('LoRAs of every kind come and go, leave the stored weights alone and leak nothing', async () => {
  const model = loadModel(await saveModel(small(), { dtype: 'float16' }), { frozen: true });
  const [loras, plain] = [lorasOfEachKind(model), output(model)];
  const [stored, tensors] = [model.network.weights.layout, tf.memory().numTensors];
  await setLoras(model, loras);
  const [all, merged] = [output(model), await copyModel(model)];
  expect(gap(all, plain)).toBeGreaterThan(0.01);
  expect(gap(all, output(merged))).toBeLessThan(1e-4);
  merged.dispose();
  expect(model.network.weights.layout).toBe(stored);
  await setLoras(model, [{ ...loras[1], scale: 0 }]);
  expect(output(model)).toEqual(plain);
  await setLoras(model, loras);
  expect(output(model)).toEqual(all);
  unloadLora(model);
  expect([output(model), tf.memory().numTensors]).toEqual([plain, tensors]);
});

test('if one file does not fit, the model stays as it was', async () => {
  const model = small();
  const [good, dora] = [randomLora(model), randomLora(model, { dora: 0 })];
  await setLoras(model, [good]);
  const [before, tensors] = [output(model), tf.memory().numTensors];
  const renamed = (from, to) =>
    changed(dora, (all) => all.map(([key, each]) => [key.replace(from, to), each]));
  const withScale = (tensor) => changed(dora, (all) => [...all, ['lora_unet_conv_in.dora_scale', tensor]]);
  for (const [source, message] of [
    [
      renamed('conv_in', 'conv_up'),
      'The file of loras[1] does not fit the model. The model lacks: lora_unet_conv_up.',
    ],
    [renamed('lora_unet_conv_in', 'lora_te2_x'), 'such as SDXL'],
    [renamed('conv_in.dora_scale', 'conv_in.oft_blocks'), 'OFT'],
    [renamed('conv_in.lora_up.weight', 'conv_in.hada_w1_b'), "one of LoHa's four matrices"],
    [withScale({ shape: [3], values: new Float32Array(3) }), 'magnitude of conv_in is [3] and not [4]'],
    [
      withScale({ shape: [4], values: Float32Array.of(1, 1, Number.NaN, 1) }),
      'Not finite: lora_unet_conv_in',
    ],
    [{ source: good, strength: 2 }, 'strength'],
  ])
    await expect(setLoras(model, [dora, source])).rejects.toThrow(message);
  await expect(setLoras(model, [dora], { signal: AbortSignal.abort() })).rejects.toThrow('aborted');
  expect([output(model), tf.memory().numTensors]).toEqual([before, tensors]);
});

test("they replace an earlier file's adapters, and go on top of those that the model trained", async () => {
  const [loaded, trained, other] = [small(), small(), small()];
  const [plain, dora] = [randomLora(other), randomLora(other, { dora: 0 })];
  loadLora(loaded, plain);
  for (const model of [loaded, other]) await setLoras(model, [dora]);
  expect(output(loaded)).toEqual(output(other));
  loadLora(loaded, plain);
  await setLoras(other, [plain]);
  expect(gap(output(loaded), output(other))).toBeLessThan(1e-5);

  loadLora(trained, plain);
  trained.network.setWeights(tf.mul(trained.network.weights.flat, 2));
  const [own, merged] = [output(trained), await copyModel(trained)];
  for (const model of [trained, merged]) loadLora(model, dora);
  expect(gap(output(trained), output(merged))).toBeLessThan(1e-4);
  unloadLora(trained);
  expect(output(trained)).toEqual(own);
});

test('nothing saves or trains a model without them, and addLora merges them', async () => {
  const model = small();
  const [trainer, data] = [new DiffusionTrainer(model), await fromTensors(tf.zeros([2, 4, 4, 1]))];
  await setLoras(model, [randomLora(model, { loha: true })]);
  await expect(async () => saveModel(model)).rejects.toThrow('would lose the LoRAs');
  await expect(toLora(model)).rejects.toThrow('not those from setLoras');
  await expect(trainer.fit(data, { steps: 1 })).rejects.toThrow('only for sampling');
  const before = output(model);
  addLora(model);
  expect(gap(output(loadModel(await saveModel(model))), before)).toBeLessThan(1e-4);
});

test('a layer under both its names counts once, and bundled embeddings are named', async () => {
  const [model, lines] = [small(), warnings()];
  const bytes = randomLora(model);
  await setLoras(model, [bytes]);
  const once = output(model);
  const twice = changed(bytes, (all) => [
    ...all,
    ...all.flatMap(([key, each]) =>
      key.includes('conv_in') ? [[key.replace('conv_in', 'input_blocks_0_0'), each]] : [],
    ),
    ['bundle_emb.word.emb_params', all[0][1]],
  ]);
  await setLoras(model, [twice]);
  expect([output(model), lines]).toEqual([once, [expect.stringContaining('bundle_emb.word')]]);
});

test('a path, a URL, an id and a file of an id are read, and calls take effect in their order', async () => {
  const [{ hub }, model, path] = [await setUp(), small(), join(scratch(), 'style')];
  const bytes = Buffer.from(randomLora(model));
  writeFileSync(path, bytes);
  const ofPeft = changed(bytes, (all) =>
    all.map(([key, each]) => [key.replace('lora_unet_', 'base_model.model.'), each]),
  );
  hub.publish({
    'pytorch_lora_weights.safetensors': bytes,
    'peft/adapter_model.safetensors': Buffer.from(ofPeft),
    'peft/adapter_config.json': Buffer.from('{"lora_alpha": 4}'),
  });
  const file = `${ID}/pytorch_lora_weights.safetensors`;
  const sources = [path, ID, file, `${hub.origin}/${ID}/blob/main/pytorch_lora_weights.safetensors`];
  await node.setLoras(model, [...sources, `${ID}/peft/adapter_model.safetensors`]);
  const sum = output(model);
  const slow = node.setLoras(model, [ID]);
  await Promise.all([slow, setLoras(model, [{ source: bytes, scale: 6 }])]);
  expect(gap(output(model), sum)).toBeLessThan(1e-4);
  hub.publish({ 'other.safetensors': bytes });
  await expect(node.setLoras(model, ['a/b'])).rejects.toThrow('as a/b/NAME.safetensors');
});

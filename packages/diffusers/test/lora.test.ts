import { normalValues, randomKey, useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { loadDiffusers, loadLora, toDiffusers, toLora, unloadLora } from '@langevin/diffusers';
import { readSafetensors, writeSafetensors } from '@langevin/files';
import { addLora, loadModel, mergeLora, saveModel } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import { tinyModel } from './tiny.js';

beforeAll(() => useBackend(wasm({ threads: 1 })));

const noise = (size) => normalValues(randomKey(1), size).map((z) => 0.1 * z);
const output = (model) => model.predict(tf.tensor(noise(16), [1, 4, 4, 1]), 500);
const gap = (a, b) => tf.max(tf.abs(tf.sub(output(a), output(b)))).arraySync();

function adapted(config = {}) {
  const model = tinyModel(config);
  addLora(model, { rank: 2, alpha: 3 });
  model.network.setWeights(tf.tensor1d(noise(model.network.weights.flat.size)));
  return model;
}

function rewritten(bytes, change, metadata = undefined) {
  const entries = [...readSafetensors(bytes).tensors].flatMap(([name, { shape, read }]) =>
    change(name, { shape, values: read() }),
  );
  return writeSafetensors(Object.fromEntries(entries), { metadata });
}

function withFile(bytes, options = {}, model = tinyModel()) {
  loadLora(model, bytes, options);
  return model;
}

test.each([
  ['UNet', {}],
  [
    'DiT with a narrow MLP',
    { type: 'dit', hiddenSize: 8, numHeads: 2, depth: 1, patchSize: 2, mlpRatio: 2, numClasses: 2 },
  ],
])('the adapters of a %s fit its base, here and exported', async (_, config) => {
  const model = adapted(config);
  const bytes = await toLora(model);
  const exported = await loadDiffusers(await toDiffusers(tinyModel(config)), { frozen: true });
  expect(gap(tinyModel(config), model)).toBeGreaterThan(0.01);
  expect(gap(withFile(bytes, {}, tinyModel(config)), model)).toBeLessThan(1e-5);
  expect(gap(withFile(bytes, {}, exported), model)).toBeLessThan(1e-5);
  expect(gap(await loadDiffusers(await toDiffusers(model)), model)).toBeLessThan(1e-4);
});

test("a file's own alpha counts, in each layout", async () => {
  const bytes = await toLora(adapted());
  const halved = withFile(bytes, { scale: 0.5 });
  const kohya = rewritten(bytes, (name, tensor) => {
    const [, path, matrix] = name.match(/^(.*)\.lora_(.)\.weight$/);
    const layer = `lora_${path.replaceAll('.', '_')}`;
    return [
      [`${layer}.lora_${matrix === 'A' ? 'down' : 'up'}.weight`, tensor],
      [`${layer}.alpha`, { shape: [], values: Float32Array.of(1) }],
    ];
  });
  const peft = rewritten(bytes, (...entry) => [entry], { lora_adapter_metadata: '{"unet.lora_alpha": 1}' });
  const older = rewritten(bytes, (name, tensor) => [
    [name.replace('lora_A', 'lora.down').replace('lora_B', 'lora.up'), tensor],
  ]);
  expect(gap(halved, withFile(bytes))).toBeGreaterThan(0.01);
  for (const model of [withFile(kohya), withFile(peft), withFile(older, { scale: 0.5 })])
    expect(gap(model, halved)).toBe(0);
  expect(gap(withFile(bytes, { scale: 0 }), tinyModel())).toBeLessThan(1e-6);
});

test('a file that does not fit is refused by its layers, and changes nothing', async () => {
  const bytes = await toLora(adapted());
  const wider = tinyModel({ backbone: { hiddenDims: [8, 8] } });
  expect(() => loadLora(wider, bytes)).toThrow(
    /Misshapen: time_embedding.linear_1.lora_A.weight is \[2, 4\] and not \[2, 8\]/,
  );
  expect(wider.network.hasAdapters).toBe(false);
  for (const [from, to, message] of [
    ['conv_in', 'conv_up', 'The model lacks: unet.conv_up.'],
    ['conv_in.lora_B', 'conv_up.lora_B', 'lacks lora_A or lora_B for unet.conv_in, unet.conv_up'],
    ['conv_in.lora_B', 'conv_in.lokr_w1', 'holds LoKr adapters'],
    ['conv_in.lora_B', 'conv_in', "not LoRA's: unet.conv_in.weight"],
  ])
    expect(() => withFile(rewritten(bytes, (name, tensor) => [[name.replace(from, to), tensor]]))).toThrow(
      message,
    );
});

test('a file replaces the one before, unless that was merged, and can be taken off', async () => {
  const first = await toLora(adapted());
  const second = rewritten(first, (name, tensor) => (name.includes('conv_in') ? [[name, tensor]] : []));
  const saved = async () => loadModel(await saveModel(withFile(first)));
  expect(gap(withFile(second, {}, withFile(first)), withFile(second))).toBe(0);
  expect(gap(withFile(second, {}, await saved()), withFile(second))).toBe(0);
  expect(gap(withFile(first, { scale: 0 }, withFile(first)), tinyModel())).toBeLessThan(1e-6);
  const [unloaded, merged] = [withFile(first), withFile(first)];
  unloadLora(unloaded);
  expect(gap(unloaded, tinyModel())).toBe(0);
  expect(() => unloadLora(unloaded)).toThrow('no LoRA adapters');
  mergeLora(merged);
  for (const model of [merged, adapted()])
    expect(gap(withFile(first, {}, model), withFile(first, { scale: 2 }))).toBeLessThan(1e-5);
});

test("peft's file needs its config", async () => {
  const ours = await toLora(adapted());
  const bytes = rewritten(ours, (name, tensor) => [[name.replace('unet', 'base_model.model'), tensor]]);
  expect(() => withFile(bytes)).toThrow('adapter_config.json');
  expect(gap(withFile(bytes, { config: { lora_alpha: 6 } }), withFile(ours, { scale: 3 }))).toBe(0);
  expect(() => withFile(bytes, { config: { init_lora_weights: 'pissa_niter_4' } })).toThrow('has changed');
});

test('no file is written that lacks something trained', async () => {
  await expect(toLora(tinyModel())).rejects.toThrow('no LoRA adapters');
  const model = adapted();
  model.network.unfreeze('conv_out.bias');
  model.network.freeze('*');
  await expect(toLora(loadModel(await saveModel(model), { frozen: true }))).rejects.toThrow(
    'also trained conv_out.bias',
  );
});

test('adapters that trained after loading are merged by the next file', async () => {
  const bytes = await toLora(adapted());
  const [model, trained] = [withFile(bytes), withFile(bytes)];
  for (const { network } of [model, trained]) network.setWeights(tf.mul(network.weights.flat, 2));
  expect(gap(trained, tinyModel())).toBeGreaterThan(0.01);
  for (const each of [loadModel(await saveModel(model)), model])
    expect(gap(withFile(bytes, { scale: 0 }, each), trained)).toBeLessThan(1e-5);
});

test('unloading gives back the trainable weights and their average, and leaks nothing', async () => {
  const [bytes, model] = [await toLora(adapted()), tinyModel()];
  model.network.freeze('conv_in.*');
  model.network.setEma(tf.mul(model.network.weights.flat, 0.5));
  const [before, tensors] = [await saveModel(model), tf.memory().numTensors];
  unloadLora(withFile(bytes, {}, withFile(bytes, {}, model)));
  expect(tf.memory().numTensors).toBe(tensors);
  expect(Buffer.compare(await saveModel(model), before)).toBe(0);
});

// Weights that stay in their files, and quantised ones. suites/diffusers compares the formats with PyPI's gguf.
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readlinkSync,
  rmSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { layers, registerBackbone } from '@langevin/backbones';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { InputError, section } from '@langevin/config';
import { loadAutoencoder, loadDiffusers as loadFiles, toDiffusers } from '@langevin/diffusers';
import { loadDiffusers } from '@langevin/diffusers/node';
import { readSafetensors, writeSafetensors } from '@langevin/files';
import { WeightFiles } from '@langevin/hub';
import { addLora, copyModel, createModel, loadModel, saveModel } from '@langevin/models';
import { loadModelFile, saveModelFile } from '@langevin/models/node';
import { loadTextEncoderFor } from '@langevin/text/node';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, describe, expect, test } from 'vitest';
import { scratch, tinyModel, WEIGHTS, warnings } from './tiny.js';
import { tinyStableDiffusion } from './tiny-stable-diffusion.js';

beforeAll(() => useBackend(wasm({ threads: 1 })));

const draw = async (model) =>
  (await model.generate({ steps: 2, ...(model.takesPrompts && { prompts: 'cat' }) })).arraySync();

function onDisk(files) {
  const root = scratch();
  for (const [path, bytes] of files) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), bytes);
  }
  return root;
}

describe('frozen weights in a file', () => {
  test('are not read at load, and a cut then gives an error that names the file', async () => {
    const root = onDisk(await tinyStableDiffusion());
    const before = tf.memory().numTensors;
    const model = await loadDiffusers(root);
    truncateSync(join(root, WEIGHTS), 100);
    const error = await draw(model).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(InputError);
    expect(error.message).toContain(`${join(root, WEIGHTS)} was cut short`);
    model.dispose();
    expect(tf.memory().numTensors).toBe(before);
  });

  test('outlive the deletion of their folder, and a checkpoint that is saved over its own file', async () => {
    const files = await tinyStableDiffusion({ dtype: 'bfloat16' });
    const [root, path] = [onDisk(files), join(scratch(), 'model.safetensors')];
    const first = await loadDiffusers(root);
    rmSync(join(root, 'unet'), { recursive: true });
    rmSync(join(root, 'text_encoder'), { recursive: true });
    await saveModelFile(first, path);
    const second = await loadModelFile(path);
    await saveModelFile(second, path, { dtype: 'float32' });
    const expected = await draw(await loadFiles(files));
    for (const model of [second, await loadModelFile(path)]) {
      await loadTextEncoderFor(model);
      expect(await draw(model)).toEqual(expected);
    }
  });

  // Other systems do not list a process's open files.
  test.runIf(existsSync('/proc/self/fd'))(
    'keep it open until the last model that shares them is disposed',
    async () => {
      const root = onDisk(await tinyStableDiffusion());
      const open = () =>
        readdirSync('/proc/self/fd')
          .map((name) => `/proc/self/fd/${name}`)
          .filter((link) => existsSync(link) && readlinkSync(link).startsWith(root)).length;
      const model = await loadDiffusers(root);
      const copy = await copyModel(model, {}, undefined, { frozen: true });
      await saveModelFile(model, join(root, 'packed.safetensors'));
      const packed = await loadModelFile(join(root, 'packed.safetensors'));
      await loadTextEncoderFor(packed);
      model.dispose();
      expect(open()).toBe(4);
      for (const each of [copy, packed]) each.dispose();
      expect(open()).toBe(0);
    },
  );

  test("show a checkpoint's damage at their first use, and never pass it on", async () => {
    const bytes = await saveModel(await loadFiles(await toDiffusers(tinyModel()), { frozen: true }));
    bytes[bytes.length - 4] ^= 1;
    const model = await loadModelFile(join(onDisk([['model.safetensors', bytes]]), 'model.safetensors'));
    for (const use of [draw, saveModel])
      await expect(use(model)).rejects.toThrow(/frozen.network.* does not match its checksum/);
  });

  test('leave the backend once they have encoded the prompts', async () => {
    const model = await loadFiles(await tinyStableDiffusion());
    await draw(model);
    const { numTensors } = tf.memory();
    tf.dispose(await model.textEncoder.encode(['cat']));
    expect(tf.memory().numTensors).toBeGreaterThan(numTensors);
    const counts = [];
    const onProgress = () => {
      counts.push(tf.memory().numTensors);
      model.textEncoder.unload();
      counts.push(tf.memory().numTensors);
    };
    await model.generate({ prompts: 'cat', steps: 1, onProgress });
    expect(counts[0]).toBe(counts[1]);
  });
});

describe('an fp8 file', () => {
  const layer = { name: 'a.weight', shape: [2, 2] };
  const scalar = (value) => ({ shape: [], values: Float32Array.of(value) });
  async function filesWith(others, format = 'float8_e4m3', encoded = Uint8Array.of(0x38, 0x40, 0xb0, 0x7e)) {
    const bytes = writeSafetensors({ 'a.weight': { shape: [2, 2], format, encoded }, ...others });
    const folder = { name: 'x', read: async (path) => (path === 'model.safetensors' ? bytes : undefined) };
    return WeightFiles.open(folder, '', { stem: 'model', rename: (name) => name });
  }

  test.each(['scale_weight', 'weight_scale'])('is scaled by its %s', async (key) => {
    const lines = warnings();
    const files = await filesWith({
      [`a.${key}`]: scalar(0.5),
      'a.input_scale': scalar(7),
      scaled_fp8: scalar(0),
    });
    files.check([layer]);
    expect([files.stored(layer).format, [...files.values(layer)], lines]).toEqual([
      'float8_e4m3',
      [0.5, -0.25, 1, 224],
      [],
    ]);
  });

  const note = new TextEncoder().encode('{"format": "int8_tensorwise", "convrot": true}');
  test.each([
    ['rotated int8', { 'a.comfy_quant': { shape: [], format: 'q8_0', encoded: note } }],
    ['scaled by rows', { 'a.weight_scale': { shape: [2, 1], values: Float32Array.of(1, 2) } }],
    ['quantised in blocks', { 'a.weight_scale_inv': scalar(1) }],
    ['a.scale_weight in x/ is not finite', { 'a.scale_weight': scalar(Number.NaN) }],
  ])('is refused as %s', async (message, others) => {
    await expect(filesWith(others)).rejects.toThrow(message);
  });
});

describe('the option weights', () => {
  const DIT = {
    type: 'dit',
    inputShape: [4, 4, 1],
    clipDenoised: false,
    backbone: { hiddenSize: 256, depth: 1, numHeads: 4, patchSize: 2 },
  };
  const values = (_, { name, size }) =>
    Float32Array.from({ length: size }, (_, index) => Math.sin(name.length + index * index) / 16);
  const formatsOf = ({ network }) =>
    Object.fromEntries(
      [...network.weights.layout.frozen].flatMap(([name, { format }]) =>
        format === 'float32' ? [] : [[name, format]],
      ),
    );
  const output = (model) =>
    tf.tidy(() => model.predict(tf.reshape(tf.linspace(-1, 1, 16), [1, 4, 4, 1]), 500).dataSync());
  const distance = (a, b) => Math.hypot(...a.map((value, index) => value - b[index])) / Math.hypot(...b);
  let bytes: Uint8Array;
  beforeAll(async () => {
    bytes = await saveModel(createModel(DIT, { weights: values }));
  });

  test.each([
    ['int8', 'q8_0', 0.02],
    ['int4', 'q4_0', 0.2],
  ])(
    "%s rounds a block's linear layers alone, from a folder and a checkpoint alike",
    async (weights, format, bound) => {
      const float = loadModel(bytes);
      const model = loadModel(bytes, { weights });
      const names = ['attn1.to_q', 'attn1.to_k', 'attn1.to_v', 'attn1.to_out.0', 'ff.net.0.proj', 'ff.net.2'];
      expect(formatsOf(model)).toEqual(
        Object.fromEntries(names.map((name) => [`transformer_blocks.0.${name}.weight`, format])),
      );
      expect(distance(output(model), output(float))).toBeGreaterThan(0);
      expect(distance(output(model), output(float))).toBeLessThan(bound);
      const imported = await loadFiles(await toDiffusers(float), { weights });
      expect(formatsOf(imported)).toEqual(formatsOf(model));
      expect(distance(output(imported), output(model))).toBeLessThan(1e-3);
    },
  );

  test('a LoRA is a side branch, and a checkpoint keeps both as they are', async () => {
    const base = loadModel(bytes, { weights: 'int4' });
    const model = await copyModel(base, {}, undefined, { frozen: true });
    addLora(model, { rank: 2 });
    const { flat } = model.network.weights;
    model.network.setWeights(tf.tensor(values('', { name: '', size: flat.size })));
    const merged = await copyModel(model);
    expect(distance(output(model), output(merged))).toBeLessThan(distance(output(model), output(base)) / 4);
    const saved = await saveModel(model);
    expect(
      readSafetensors(saved).tensors.get('frozen/network/transformer_blocks.0.attn1.to_q.weight').shape,
    ).toEqual([(256 * 256 * 18) / 32]);
    expect(formatsOf(loadModel(saved))).toEqual(formatsOf(base));
    expect(output(loadModel(saved))).toEqual(output(model));
    expect(Object.values(formatsOf(loadModel(await saveModel(model, { dtype: 'float16' }))))).toContain(
      'q4_0',
    );
  });

  test('a model that gains a condition image keeps its quantised layers', async () => {
    const base = loadModel(bytes, { weights: 'int8' });
    const model = await copyModel(base, { condition: { image: [4, 4, 1] } }, undefined, { frozen: true });
    expect(formatsOf(model)).toEqual(formatsOf(base));
    expect(model.network.weights.parameters.map(({ name }) => name)).toEqual(['pos_embed.proj.weight']);
  });

  test("a plugin's first and last layers stay in float, and any that asks to", async () => {
    registerBackbone({
      type: 'chain',
      schema: section({}),
      build(_config, _context, scope) {
        const chain = ['a', 'b', 'c', 'd'].map((name) =>
          layers.linear(scope.child(name), 256, 256, { staysFloat: name === 'c' }),
        );
        return (x, pass) => chain.reduce((h, layer) => layer(h, pass), x);
      },
    });
    const saved = await saveModel(
      createModel({ type: 'flow', inputShape: [256], backbone: { type: 'chain' } }),
    );
    expect(formatsOf(loadModel(saved, { weights: 'int8' }))).toEqual({ 'b.weight': 'q8_0' });
  });

  test('it is never ignored in silence', async () => {
    const lines = warnings();
    const files = await tinyStableDiffusion();
    await loadFiles(files, { weights: 'int8' });
    const small = await saveModel(loadModel(bytes, { weights: 'int4' }));
    for (const weights of ['int4', 'int8']) loadModel(small, { weights });
    expect(lines).toEqual([
      expect.stringMatching(/int8 .* the text encoder, which has no large linear layer/),
      expect.stringMatching(/int8 .* the network, which has no large linear layer/),
      expect.stringMatching(/int8 .* the network, which is quantised already/),
    ]);
    expect(() => loadModel(bytes, { weights: 'int8', frozen: false })).toThrow('only frozen weights');
    expect(() => loadModel(bytes, { weights: 'int2' })).toThrow('weights is "int2"');
    await expect(loadAutoencoder(files, { weights: 'int8' })).rejects.toThrow('stays in float');
  });
});

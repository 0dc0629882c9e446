import { cpSync, mkdirSync, mkdtempSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, relative } from 'node:path';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { InputError } from '@langevin/config';
import { shortenHome } from '@langevin/files/node';
import { copyModel, DDPMModel, loadModel, saveModel } from '@langevin/models';
import { loadModelFile } from '@langevin/models/node';
import { loadTextEncoder, loadTextEncoderFor } from '@langevin/text/node';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { FAMILIES, tinyEncoder } from './tiny.js';

beforeAll(() => useBackend(wasm({ threads: 1 })));

const fingerprintOf = async (files) => (await loadTextEncoder(files)).config.fingerprint;
const renaming = (rename) => (tensors) =>
  Object.fromEntries(Object.entries(tensors).map(([name, tensor]) => [rename(name), tensor]));
const setting = (name, value) => (tensors) => void tensors[name].values.fill(value, -1);

const inPipeline = (files, suffix = '') =>
  new Map([
    ['model_index.json', new TextEncoder().encode('{}')],
    ...[...files].map(([path, bytes]) => [
      `${/^(config|model)\./.test(path) ? 'text_encoder' : 'tokenizer'}${suffix}/${path}`,
      bytes,
    ]),
  ]);

function onDisk(files) {
  const root = mkdtempSync(join(tmpdir(), 'langevin-'));
  onTestFinished(() => rmSync(root, { recursive: true }));
  for (const [path, bytes] of files) {
    mkdirSync(dirname(join(root, 'here', path)), { recursive: true });
    writeFileSync(join(root, 'here', path), bytes);
  }
  return join(root, 'here');
}

const modelFor = ({ config, width }) =>
  new DDPMModel({
    inputShape: [4, 4, 1],
    backbone: { hiddenDims: [4] },
    condition: { sequence: width },
    textEncoder: config,
  });

test.each(FAMILIES)(
  'the fingerprint of %s is that of its fp16 variant, and notices any one weight',
  async (family) => {
    const names = [];
    const original = await fingerprintOf(
      tinyEncoder(family, { edit: (tensors) => void names.push(...Object.keys(tensors)) }),
    );
    expect(await fingerprintOf(tinyEncoder(family, { dtype: 'float16' }))).toBe(original);
    for (const name of names)
      expect(await fingerprintOf(tinyEncoder(family, { edit: setting(name, 3) }))).not.toBe(original);
  },
);

test('the fingerprint notices the architecture and the tokenizer', async () => {
  const vocabulary = new TextDecoder().decode(tinyEncoder('bert').get('vocab.txt'));
  const others = [
    {},
    { config: { num_attention_heads: 4 } },
    { config: { hidden_act: 'relu' } },
    { files: { 'vocab.txt': vocabulary.replace('##z', '##zz') } },
    { files: { 'tokenizer_config.json': { do_lower_case: false } } },
    { files: { 'special_tokens_map.json': { pad_token: { content: '!' } } } },
  ];
  const fingerprints = await Promise.all(others.map((other) => fingerprintOf(tinyEncoder('bert', other))));
  expect(new Set(fingerprints).size).toBe(others.length);
});

test.each([
  ['clip', (name) => `text_model.${name}`],
  ['bert', (name) => `bert.${name.replace('Norm.weight', 'Norm.gamma').replace('Norm.bias', 'Norm.beta')}`],
  ['t5', (name) => name.replace('shared', 'encoder.embed_tokens')],
])('%s under its other names, and beside other tensors, is the same encoder', async (family, rename) => {
  const unread = { 'decoder.weight': { shape: [1], values: Float32Array.of(Number.NaN) } };
  const edit = (tensors) => ({ ...renaming(rename)(tensors), ...unread });
  expect(await fingerprintOf(tinyEncoder(family, { edit }))).toBe(await fingerprintOf(tinyEncoder(family)));
});

test('a model finds its encoder again, also in a pipeline that has moved, and refuses another', async () => {
  const before = tf.memory().numTensors;
  const folder = onDisk(inPipeline(tinyEncoder('clip')));
  const encoder = await loadTextEncoder(relative('.', folder));
  expect(encoder.config).toMatchObject({ name: folder, subfolder: 'text_encoder', maxTokens: 20 });
  const model = modelFor(encoder);
  encoder.dispose();
  await loadTextEncoderFor(model);
  expect(model.textEncoder.countTokens('cat')).toBe(5);

  renameSync(folder, `${folder}-moved`);
  await expect(loadTextEncoderFor(model)).rejects.toThrow(/here does not exist.*give that source/);
  for (const source of [`${folder}-moved`, tinyEncoder('clip')]) await loadTextEncoderFor(model, { source });
  const source = tinyEncoder('clip', { edit: setting('final_layer_norm.bias', 3) });
  await expect(loadTextEncoderFor(model, { source })).rejects.toThrow(/other weights/);
  model.dispose();
  expect(tf.memory().numTensors).toBe(before);
});

test('an encoder under the home folder is recorded from ~, and found from there', async () => {
  const folder = onDisk(tinyEncoder('t5'));
  vi.stubEnv('HOME', dirname(folder));
  onTestFinished(() => void vi.unstubAllEnvs());
  const encoder = await loadTextEncoder(folder);
  expect(encoder.config.name).toBe('~/here');
  await loadTextEncoderFor(modelFor(encoder));
});

test('a copy of the emoji model finds the encoder beside it, or above it, and passes over another', async () => {
  const root = dirname(onDisk(tinyEncoder('t5')));
  cpSync('docs/public/emoji', join(root, 'runs/copy'), { recursive: true });
  const placeFound = async () => {
    const model = await loadModelFile(join(root, 'runs/copy/model.safetensors'));
    await loadTextEncoderFor(model);
    return model.textEncoder.config.name;
  };
  expect(await placeFound()).toBe(shortenHome(join(root, 'runs/copy/words')));
  renameSync(join(root, 'runs/copy/words'), join(root, 'words'));
  renameSync(join(root, 'here'), join(root, 'runs/copy/words'));
  expect(await placeFound()).toBe(shortenHome(join(root, 'words')));
});

test("a pipeline's encoder needs no model_type", async () => {
  const files = inPipeline(tinyEncoder('clip', { config: { model_type: undefined } }));
  expect(await fingerprintOf(files)).toBe(await fingerprintOf(tinyEncoder('clip')));
});

test("a pipeline's second encoder has the second tokenizer", async () => {
  const files = new Map([...inPipeline(tinyEncoder('clip')), ...inPipeline(tinyEncoder('t5'), '_2')]);
  const encoder = await loadTextEncoder(files, { subfolder: 'text_encoder_2/' });
  expect([encoder.config.subfolder, encoder.countTokens('cat')]).toEqual(['text_encoder_2', 4]);
  await loadTextEncoderFor(modelFor(encoder), { source: files });
});

test.each([
  ['bert', { config: { model_type: 'roberta' } }, /config.json.*model_type is "roberta"/],
  [
    'bert',
    { config: { position_embedding_type: 'relative_key' } },
    /position_embedding_type is "relative_key"/,
  ],
  ['bert', { config: { is_decoder: true } }, /is_decoder is true/],
  ['bert', { config: { num_attention_heads: 3 } }, /num_attention_heads is 3: must divide hidden_size/],
  ['bert', { config: { vocab_size: 10 } }, /has 59 tokens, but vocab_size is 10/],
  ['bert', { config: { num_hidden_layers: 2 } }, /Missing: encoder.layer.1.attention.self.query.weight/],
  ['bert', { files: { 'vocab.txt': 'a\nb' } }, /lacks the token "\[PAD\]"/],
  ['bert', { files: { 'vocab.txt': undefined } }, /no tokenizer.json or vocab.txt/],
  ['clip', { config: { hidden_act: 'mish' } }, /hidden_act is "mish"/],
  [
    'clip',
    { config: { intermediate_size: 9 } },
    /Misshapen: encoder.layers.0.mlp.fc1.weight is \[12, 8\] and not \[9, 8\]/,
  ],
  ['clip', { files: { 'merges.txt': undefined } }, /vocab.json and merges.txt/],
  ['t5', { config: { feed_forward_proj: 'gated-silu' } }, /feed_forward_proj is "gated-silu"/],
  ['t5', { files: { 'tokenizer.json': undefined, 'spiece.model': '' } }, /spiece.model.*save_pretrained/],
  ['t5', { files: { 'tokenizer.json': {} } }, /tokenizer in .* cannot be used/],
  ['t5', { files: { 'config.json': undefined } }, /no config.json/],
])('refuses %s with %j, and keeps nothing', async (family, changes, message) => {
  const before = tf.memory().numTensors;
  const error = await loadTextEncoder(tinyEncoder(family, changes)).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(InputError);
  expect(error.message).toMatch(message);
  expect(tf.memory().numTensors).toBe(before);
});

test.each([
  [Number.NaN, 'float32'],
  [Number.NaN, 'float16'],
  [-Infinity, 'bfloat16'],
])('a weight of %d in %s is named at its first use, and nothing is kept', async (value, dtype) => {
  const before = tf.memory().numTensors;
  const edit = setting('encoder.layers.0.mlp.fc1.weight', value);
  const encoder = await loadTextEncoder(tinyEncoder('clip', { edit, dtype }));
  await expect(encoder.encode(['cat'])).rejects.toThrow(/fc1.weight .* not all finite/);
  encoder.dispose();
  expect(tf.memory().numTensors).toBe(before);
});

test.each([
  [{ frozen: true }, /frozen/],
  [{ subfolder: '../other' }, /subfolder is "..\/other"/],
  [{ revision: 'main' }, /only on a model id/],
  [{ variant: 'fp16' }, /model.fp16.safetensors/],
])('refuses the options %j', async (options, message) => {
  await expect(loadTextEncoder(tinyEncoder('t5'), options)).rejects.toThrow(message);
});

test('a BERT with no layers gives each token its normalised row of the tables', async () => {
  let tables = {};
  const edit = (tensors) => {
    tables = Object.fromEntries(Object.entries(tensors).filter(([name]) => name.startsWith('embeddings')));
    return tables;
  };
  const encoder = await loadTextEncoder(tinyEncoder('bert', { config: { num_hidden_layers: 0 }, edit }));
  const row = (name, index = 0) =>
    tf.tensor(tables[`embeddings.${name}`].values.slice(8 * index, 8 * index + 8));
  const sum = tf.addN([
    row('word_embeddings.weight', 5),
    row('position_embeddings.weight', 1),
    row('token_type_embeddings.weight'),
  ]);
  const { mean, variance } = tf.moments(sum);
  const expected = tf.add(
    tf.mul(tf.div(tf.sub(sum, mean), tf.sqrt(variance)), row('LayerNorm.weight')),
    row('LayerNorm.bias'),
  );
  const [[, token]] = await (await encoder.encode(['a'])).sequence.array();
  expect(token).toEqual(expected.arraySync().map((value) => expect.closeTo(value, 4)));
});

test('each of two encoders is loaded, packed and restored', async () => {
  const [first, second] = [inPipeline(tinyEncoder('clip')), inPipeline(tinyEncoder('bert'), '_2')];
  const source = new Map([...first, ...second]);
  const conditions = {};
  for (const [name, subfolder] of Object.entries({ a: 'text_encoder', b: 'text_encoder_2' })) {
    const { config, width } = await loadTextEncoder(source, { subfolder });
    conditions[name] = { type: 'text', width, encoder: { ...config, name: '/no/such/pipeline' } };
  }
  const weights = (_, { size }) => Float32Array.from({ length: size }, (_, index) => Math.sin(index) / 2);
  const create = () =>
    new DDPMModel({ inputShape: [4, 4, 1], backbone: { hiddenDims: [4] }, conditions }, { weights });
  const draw = async (model, prompts = 'cat') => (await model.generate({ prompts, steps: 1 })).array();

  const model = create();
  await loadTextEncoderFor(model, { source });
  const expected = await draw(model);
  expect(await draw(model, 'a')).not.toEqual(expected);
  const bytes = await saveModel(model);
  // The copy has its encoders only as the checkpoint packed them.
  for (const each of [loadModel(bytes), loadModel(await saveModel(await copyModel(loadModel(bytes))))]) {
    await loadTextEncoderFor(each);
    expect(await draw(each)).toEqual(expected);
  }

  const scattered = create();
  await expect(loadTextEncoderFor(scattered, { source: tinyEncoder('t5') })).rejects.toThrow('other weights');
  await expect(loadTextEncoderFor(scattered, { source: first })).rejects.toThrow('could not be loaded');
  await loadTextEncoderFor(scattered, { source: second });
  expect(await draw(scattered)).toEqual(expected);
  expect(() => model.checkData({ condition: { sequence: 8 } })).toThrow('only one text condition');
});

test('a quantised encoder holds no copy of its weights on a CPU, and a checkpoint packs it quantised', async () => {
  const widened = (tensors) =>
    Object.fromEntries(
      Object.entries(tensors).map(([name, tensor]) => {
        const shape = tensor.shape.map((axis) => (axis === 8 || axis === 12 ? 256 : axis));
        const length = tf.util.sizeFromShape(shape);
        return [name, { shape, values: Float32Array.from({ length }, (_, at) => Math.sin(at * at) / 16) }];
      }),
    );
  const files = tinyEncoder('t5', { config: { d_model: 256, d_kv: 128, d_ff: 256 }, edit: widened });
  const folder = onDisk(files);
  const encode = async (encoder) => (await encoder.encode(['cat'])).sequence.data();
  const encoder = await loadTextEncoder(folder, { weights: 'int8' });
  const [float, int8] = [await encode(await loadTextEncoder(files)), await encode(encoder)];
  const error = Math.hypot(...int8.map((value, at) => value - float[at])) / Math.hypot(...float);
  expect(error).toBeGreaterThan(0);
  expect(error).toBeLessThan(0.02);

  const model = new DDPMModel({
    inputShape: [4, 4, 1],
    condition: { sequence: 256 },
    textEncoder: encoder.config,
  });
  model.useTextEncoder(encoder);
  const copy = loadModel(await saveModel(model));
  await loadTextEncoderFor(copy);
  expect(await encode(copy.textEncoder)).toEqual(int8);
  const name = 'encoder.block.0.layer.0.SelfAttention.k.weight';
  expect(copy.conditions.texts[0].packed.tensors[name].format).toBe('q8_0');

  const weight = encoder.module.weights.layout.frozen.get(name);
  expect(weight.stored.format).toBe('q8_0');
  writeFileSync(join(folder, 'model.safetensors'), '');
  expect(() => weight.stored).toThrow('was cut short');
});

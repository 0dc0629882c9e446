import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { readSafetensors, writeSafetensors } from '@langevin/files';
import { DDPMModel, loadModel, saveModel } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import { largestGap, TINY } from './tiny.js';

let model: DDPMModel;
beforeAll(async () => {
  await useBackend(wasm());
  model = new DDPMModel(TINY, { classNames: ['<b>', 'é'] });
  model.network.setEma(tf.mul(model.network.weights.flat, 0.5));
});

test('a model comes back with its config, names and both sets of weights', async () => {
  const loaded = loadModel(await saveModel(model));
  expect([loaded.config, loaded.classNames]).toEqual([model.config, model.classNames]);
  for (const set of ['weights', 'ema'])
    expect(largestGap(loaded.network[set].flat, model.network[set].flat)).toBe(0);
});

test.each([
  ['float32', 0],
  ['float16', 2 ** -10],
  ['bfloat16', 2 ** -7],
])('the sampling weights alone export as %s', async (dtype, tolerance) => {
  const loaded = loadModel(await saveModel(model, { samplingOnly: true, dtype }));
  expect(loaded.network.ema).toBeUndefined();
  expect(largestGap(loaded.network.weights.flat, model.network.ema.flat)).toBeLessThanOrEqual(tolerance);
});

test.each([
  [
    'a missing tensor',
    (tensors) => delete tensors['ema/network/conv_in.bias'],
    'lacks the tensor "ema/network/conv_in.bias"',
  ],
  [
    'a surplus tensor',
    (tensors) => Object.assign(tensors, { 'weights/x': tensors['ema/network/conv_in.bias'] }),
    '"weights/x"',
  ],
  ['a NaN', (tensors) => tensors['weights/network/conv_in.bias'].values.fill(Number.NaN), 'not all finite'],
  [
    'a changed bit',
    (tensors) => (new Uint8Array(tensors['ema/network/conv_in.bias'].values.buffer)[0] ^= 1),
    'does not match its checksum',
  ],
  [
    'a changed name',
    (_, metadata) => Object.assign(metadata, { classNames: '["a","b"]' }),
    '"classNames" does not match',
  ],
  ['a lost record', (_, metadata) => delete metadata.classNames, '"classNames" does not match'],
  [
    'a format that never was',
    (_, metadata) => Object.assign(metadata, { formatVersion: '0' }),
    /damaged: there is no format version 0\.$/,
  ],
  ['a later format', (_, metadata) => Object.assign(metadata, { formatVersion: '99' }), 'Upgrade Langevin'],
  ['a broken config', (_, metadata) => Object.assign(metadata, { model: '{' }), '"model" record'],
])('%s is named, and leaks nothing', async (_, damage, message) => {
  const file = readSafetensors(await saveModel(model));
  const tensors = Object.fromEntries(
    [...file.tensors].map(([name, { shape, read }]) => [name, { shape, values: read() }]),
  );
  damage(tensors, file.metadata);
  const before = tf.memory().numTensors;
  expect(() => loadModel(writeSafetensors(tensors, { metadata: file.metadata }))).toThrow(message);
  expect(tf.memory().numTensors).toBe(before);
});

// Scenarios for stored weights. The truth is what the host's reference decoders give.
import { conv2d, embedding, linear, useBackend } from '@langevin/backend';
import { byteLengthOf, FrozenTensor, readOnHost } from '@langevin/backend/internal';
import { webgpu } from '@langevin/backend-webgpu';
import { seeded } from '@langevin/testing/internal';
import * as tf from '@tensorflow/tfjs-core';
import { watchTraffic } from '../../apps/docs/src/playground/benchmark/traffic.js';
import { everyValue, FORMAT_NAMES, randomWeight } from '../../packages/backend/test/stored-weights.js';
import { errorsOfModels } from '../stored-models.js';
import { errorsOf, withGradients } from './compare.js';
import { alterShaders, failureOf, keepDefaultLimits, watchExtensions } from './device.js';

/** A case in which `use` gets a function that reads the weight. The reference gets its values from the host. */
export const withWeight = (weight, use) => (isReference) => {
  if (isReference) return use(() => tf.tensor(readOnHost(weight), weight.shape));
  const frozen = new FrozenTensor(weight);
  try {
    return use(() => frozen.read());
  } finally {
    frozen.unload();
  }
};

/** The layer's result, and the gradient of its input. */
export const layerOf = (op, shape) => (read) => withGradients((x) => op(x, read()), [seeded('x', shape)]);

async function wrongValues(weight) {
  const [actual, expected] = [await new FrozenTensor(weight).read().data(), readOnHost(weight)];
  return expected.filter((value, index) => value !== actual[index] && !Object.is(value, actual[index]))
    .length;
}

/** `alter` is a pattern in shaders and its replacement. */
export async function decoding(alter = ['', '']) {
  await keepDefaultLimits();
  alterShaders(...alter);
  await useBackend(webgpu());
  const extensions = watchExtensions();
  const wrong = {};
  // These rows end in the middle of a block, and of a word.
  for (const format of FORMAT_NAMES)
    wrong[format] = await wrongValues(randomWeight(format, [257, 35], { most: 1e30 }));
  for (const format of FORMAT_NAMES.filter((name) => /16|8_e/.test(name)))
    wrong[`every ${format}`] = await wrongValues(everyValue(format));
  wrong.scaled = await wrongValues(
    randomWeight('float8_e4m3', [5, 7], { scale: 0.003, outputsFirst: false }),
  );
  wrong.taps = await wrongValues(randomWeight('q8_0', [3, 2, 5, 7]));
  return { wrong, extensions: extensions() };
}

export async function storedLayers(formats: string[]) {
  await keepDefaultLimits();
  const cases = formats.map((format) => [
    format,
    withWeight(randomWeight(format, [96, 40]), layerOf(linear, [11, 96])),
  ]);
  return errorsOf({
    ...Object.fromEntries(cases),
    'ragged and scaled': withWeight(
      randomWeight('float8_e4m3', [13, 7], { scale: 0.3 }),
      layerOf(linear, [2, 13]),
    ),
    'inputs first': withWeight(
      randomWeight('q8_0', [40, 96], { outputsFirst: false }),
      layerOf(linear, [11, 40]),
    ),
    'one tap': withWeight(randomWeight('q8_0', [1, 1, 32, 8]), layerOf(conv2d, [1, 3, 4, 32])),
    'nine taps': withWeight(randomWeight('q8_0', [3, 3, 8, 12]), layerOf(conv2d, [1, 3, 4, 8])),
    reshaped: withWeight(randomWeight('q8_0', [8, 12]), (read) => [
      linear(seeded('x', [11, 12]), tf.reshape(read(), [12, 8])),
    ]),
    table: withWeight(randomWeight('q6_k', [9, 96], { outputsFirst: false }), (read) => [
      embedding(read(), [8, 0, 3, 3]),
    ]),
    'tfjs op': withWeight(randomWeight('q8_0', [8, 12]), (read) => [tf.neg(read())]),
  });
}

/** What three uses of a layer of 3,072 × 3,072 in q8_0 read from its file and keep on the device. */
export async function residency() {
  await keepDefaultLimits();
  await useBackend(webgpu());
  const reads = [];
  let isCutShort = false;
  const readInto = (target, start) => {
    if (isCutShort && start > 0) throw new Error('The file is cut short.');
    reads.push(target.length);
  };
  const frozen = new FrozenTensor({
    shape: [3072, 3072],
    format: 'q8_0',
    outputsFirst: true,
    bytes: { readInto },
  });
  const use = () =>
    tf.tidy(() => void withGradients((x) => linear(x, frozen.read()), [tf.fill([2, 3072], 1)]));
  const allocated = async () => {
    const marker = tf.fill([1], 1);
    await marker.data();
    marker.dispose();
    return tf.memory().numBytesAllocatedInGPU;
  };
  const { bufferBytes } = await watchTraffic(() => [0, 1, 2].map(use), { dry: true });
  const loaded = await allocated();
  frozen.unload();
  const unloaded = await allocated();
  const [bytesRead, largestRead] = [tf.util.sum(reads), Math.max(...reads)];
  isCutShort = true;
  return {
    storedBytes: byteLengthOf('q8_0', 3072 * 3072),
    bytesRead,
    largestRead,
    largestBuffer: Math.max(...bufferBytes),
    freed: loaded - unloaded,
    failure: await failureOf(use),
    keptAfterFailure: (await allocated()) - unloaded,
  };
}

export async function storedModels() {
  await keepDefaultLimits();
  return errorsOfModels(webgpu());
}

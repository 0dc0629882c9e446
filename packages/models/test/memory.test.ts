import { layers, registerBackbone } from '@langevin/backbones';
import { activate, useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { InputError } from '@langevin/config';
import {
  coarseToFine,
  createModel,
  imageToImage,
  inpaint,
  invert,
  loadModel,
  quantizeModule,
  saveModel,
} from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import * as z from 'zod';
import { AMPLE, inRoom } from './room.js';
import { FAMILIES, largestGap, noiseOf, TINY } from './tiny.js';

beforeAll(() => useBackend(wasm({ threads: 1 })));

const MB = 2 ** 20;

/** Attention written out in stock ops, whose memory grows with the square of the pixels. */
registerBackbone({
  type: 'scores',
  schema: z.strictObject({ reads: z.boolean().default(false) }),
  build({ reads }, { inputShape, outChannels }, scope) {
    const input = layers.conv(scope.child('input'), inputShape[2], 4);
    const output = layers.conv(scope.child('output'), 4, outChannels);
    return (x, pass) => {
      const h = activate(input(x, pass), 'silu');
      if (reads) h.dataSync();
      const tokens = tf.reshape(h, [x.shape[0], -1, 4]);
      const scores = tf.softmax(tf.mul(tf.matMul(tokens, tokens, false, true), 0.5));
      return output(tf.reshape(tf.matMul(scores, tokens), h.shape), pass);
    };
  },
});

const unet = (more) => ({ ...TINY, backbone: { ...TINY.backbone, hiddenDims: [16, 16], ...more } });
const PLUGIN = { ...TINY, backbone: { type: 'scores' } };

/** The bytes that a refusal says are needed. */
async function need(job) {
  const { result: error } = await inRoom(20_000, () => job().catch((caught) => caught));
  expect(error).toBeInstanceOf(InputError);
  return Number(/needs at least ([\d.]+) MB/.exec(error.message)[1]) * MB;
}

test.each([
  ['a UNet', unet(), 64],
  ['a UNet with patches and a pixel head', unet({ patchSize: 2, pixelHeadDim: 8 }), 63],
  ['a UNet that reads an image', { ...unet(), condition: { image: [6, 4, 1] } }, 64],
  [
    "Stable Diffusion's UNet",
    {
      ...unet({ attentionLevels: { down: [0], up: [0] }, transformer: { heads: [2, 2] } }),
      condition: { sequence: 8 },
    },
    24,
  ],
  ['a DiT', { ...FAMILIES.dit, hiddenSize: 32 }, 64],
  ['a plugin in stock ops', PLUGIN, 24],
])(
  'the estimate for %s is just under its measured peak, and that room is not refused',
  async (_, config, side) => {
    const model = createModel(config);
    const { image, sequence } = config.condition ?? {};
    const condition = image
      ? { image: noiseOf([1, ...image]) }
      : sequence && { sequence: noiseOf([1, 3, 8]) };
    const draw = () => model.generate({ shape: [side, side, 1], steps: 1, guidance: 1, condition });
    const { peak } = await inRoom(AMPLE, draw);
    const share = (await need(draw)) / peak;
    // The message has three digits.
    expect(share).toSatisfy(() => share > 0.8 && share < 1.005);
    await inRoom(peak, draw);
  },
);

test('a latent model is judged by its autoencoder in tiles, and not whole', async () => {
  const model = createModel({ ...FAMILIES.ldm, encoder: { hiddenDims: [16, 8, 8], midAttention: false } });
  const images = noiseOf([1, 128, 32, 1]);
  const edit = () => imageToImage(model, images, { steps: 2 });
  const whole = await inRoom(AMPLE, edit);
  const tiled = await inRoom(whole.peak / 2, edit);
  expect(tiled.peak).toBeLessThan(whole.peak / 2);
  expect(largestGap(tiled.result, whole.result)).toBeLessThan(1e-3);
});

test('every call refuses before its first step, says what would fit, and leaks nothing', async () => {
  const [model, large] = [createModel(unet()), createModel({ ...unet(), inputShape: [64, 96, 1] })];
  const [images, mask, onProgress] = [noiseOf([1, 64, 96, 1]), tf.ones([64, 96]), vi.fn()];
  const options = { steps: 1, onProgress };
  const before = tf.memory().numTensors;
  const message =
    /^Drawing at 96×64 needs at least [\d.]+ MB of memory, but WebAssembly has 4 GB, of which [\d.]+ MB is left. Try a size of (\d+)×(\d+), or the backend native/;
  for (const job of [
    () => model.generate({ ...options, shape: [64, 96, 1] }),
    () => large.generateTrajectory(options),
    () => imageToImage(model, images, options),
    () => inpaint(model, images, mask, options),
    () => invert(model, images, options),
    () => coarseToFine([model, large], options),
  ])
    await expect(inRoom(MB, job)).rejects.toThrow(message);
  expect([onProgress.mock.calls.length, tf.memory().numTensors]).toEqual([0, before]);

  const error = await inRoom(MB, () => large.generate(options)).catch((caught) => caught);
  const [width, height] = message.exec(error.message).slice(1).map(Number);
  const { peak } = await inRoom(MB, () => model.generate({ steps: 1, shape: [height, width, 1] }));
  expect(peak).toSatisfy(() => peak > MB / 3 && peak < MB);
});

test('a size past the limit of a tensor is refused with its true need, and takes no memory', async () => {
  const model = createModel(PLUGIN);
  const { result: error, peak } = await inRoom(AMPLE, () =>
    model.generate({ shape: [512, 512, 1] }).catch((caught) => caught),
  );
  // Three tables of (512·512)² scores.
  expect([error.message, peak < MB]).toEqual([expect.stringContaining('at least 768 GB'), true]);
});

test('too many results are refused', async () => {
  await expect(inRoom(MB, () => createModel(TINY).generate({ nSamples: 20_000 }))).rejects.toThrow(
    /The results need at least 3.66 MB .* fewer samples/,
  );
});

test.each([
  ['a batch', { nSamples: 7, batchSize: 7, guidance: 1 }, 2.5],
  ['the two halves of a guided sample', { nSamples: 1, guidance: 3 }, 1.4],
])('%s that would not fit goes through in parts, to the same result', async (_, options, over) => {
  const model = createModel({ ...unet(), learnSigma: true });
  const draw = () => model.generate({ ...options, shape: [48, 48, 1], steps: 2 });
  const whole = await inRoom(AMPLE, draw);
  const parts = await inRoom(whole.peak / over, draw);
  expect(parts.peak).toBeLessThan(whole.peak / over);
  expect(largestGap(parts.result, whole.result)).toBe(0);
});

test('a network that reads its values cannot be followed, and still draws', async () => {
  const model = createModel({ ...PLUGIN, backbone: { type: 'scores', reads: true } });
  const before = tf.memory().numTensors;
  const { result } = await inRoom(MB, () => model.generate({ shape: [8, 8, 1], steps: 1 }));
  expect([result.shape, tf.memory().numTensors]).toEqual([[1, 8, 8, 1], before + 1]);
});

test('LANGEVIN_MEMORY lowers the limit, and must be a size', async () => {
  const draw = () => createModel(unet()).generate({ shape: [1024, 1024, 1] });
  onTestFinished(() => vi.unstubAllEnvs());
  vi.stubEnv('LANGEVIN_MEMORY', '0.125GB');
  await expect(draw()).rejects.toThrow(/LANGEVIN_MEMORY allows 128 MB.* a higher LANGEVIN_MEMORY/);
  vi.stubEnv('LANGEVIN_MEMORY', '800');
  await expect(draw()).rejects.toThrow('LANGEVIN_MEMORY is "800": expected a size such as 800MB or 6GB.');
});

test('a long prompt is counted at its length, and refused before it is encoded', async () => {
  const encoder = {
    config: { name: 'letters', maxTokens: 100_000 },
    module: {},
    countTokens: (text) => text.length,
    encode: vi.fn(async ([{ length }]) => ({
      sequence: tf.ones([1, length, 64]),
      mask: tf.ones([1, length]),
    })),
    clone: () => encoder,
  };
  const conditions = { sequence: { type: 'text', width: 64, encoder: encoder.config } };
  const model = createModel({ ...unet({ attentionLevels: { down: [0], up: [] } }), conditions });
  model.useTextEncoder(encoder);
  const draw = (prompts) => inRoom(MB, () => model.generate({ prompts, steps: 1, guidance: 1 }));
  await expect(draw('x'.repeat(20_000))).rejects.toThrow(/needs at least 12.2 MB/);
  expect(encoder.encode).not.toHaveBeenCalled();
  await draw('short');
});

test('nothing is quantised for a job that is refused, and only weights that would fit are named', async () => {
  const config = {
    type: 'dit',
    inputShape: [4, 4, 1],
    backbone: { hiddenSize: 256, depth: 1, patchSize: 2 },
  };
  const bytes = await saveModel(createModel(config));
  const quantize = vi.spyOn(tf.backend(), 'quantize');
  onTestFinished(() => vi.restoreAllMocks() && vi.unstubAllEnvs());
  const model = loadModel(bytes, { frozen: true });
  await quantizeModule(model.network, 'it', { weights: 'int8' });
  await expect(model.generate({ shape: [8192, 8192, 1] })).rejects.toThrow('needs at least');
  expect(quantize).not.toHaveBeenCalled();
  await model.generate({ steps: 1 });
  expect(quantize).toHaveBeenCalled();

  // As on WebGPU, which has no heap and holds the weights in their own format.
  vi.spyOn(tf.backend(), 'memory').mockReturnValue({});
  const float = loadModel(bytes, { frozen: true });
  const named = [];
  for (const limit of ['2.4MB', '2MB', '1MB']) {
    vi.stubEnv('LANGEVIN_MEMORY', limit);
    const { message } = await float.generate({ steps: 1 }).catch((error) => error);
    named.push(message.match(/int\d|cpu/g));
  }
  expect(named).toEqual([['int8', 'cpu'], ['int4', 'cpu'], ['cpu']]);
});

import { buildBackbone, Weights } from '@langevin/backbones';
import { normalNoise, randomKey, useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import { fromPatches, toPatches } from '../src/patches.js';

beforeAll(() => useBackend(wasm()));

const build = (config, inputShape = [28, 28, 1], numLabels = 11) =>
  buildBackbone({ type: 'unet', ...config }, { inputShape, outChannels: inputShape[2], numLabels });

test("the quick-start network has as many parameters as diffusers' UNet2DModel", () => {
  const { parameters } = build({ hiddenDims: [16, 32, 32] });
  expect(parameters.reduce((total, { size }) => total + size, 0)).toBe(268_017);
});

test.each([
  [
    [7, 5, 3],
    [5, 7, 9],
  ],
  [
    [1, 1, 1],
    [5, 5],
  ],
  [[9, 16, 2], [6]],
])('an image of %j goes through widths %j, and time and label both matter', (shape, hiddenDims) => {
  const { parameters, forward } = build(
    { hiddenDims, attentionResolutions: [shape[0]], activation: 'gelu' },
    shape,
  );
  const weights = Weights.random(parameters, randomKey(0));
  const x = normalNoise([randomKey(1)], shape);
  const run = (time, label) => tf.tidy(() => forward(x, weights.pass({ time: [time], labels: [label] })));
  expect(run(5, 0).shape).toEqual(x.shape);
  for (const other of [run(500, 0), run(5, 1)])
    expect(tf.max(tf.abs(tf.sub(run(5, 0), other))).arraySync()).toBeGreaterThan(1e-4);
});

test.each([
  [28, 0],
  [32, 0],
  [16, 1],
  [8, 2],
  [7, 2],
])('attention resolution %i picks level %i', (resolution, level) => {
  const names = build({ hiddenDims: [8, 8, 8, 8], attentionResolutions: [resolution] }).parameters.map(
    ({ name }) => name,
  );
  expect(names.filter((name) => /^down.*to_q.weight/.test(name))).toEqual([
    `down_blocks.${level}.attentions.0.to_q.weight`,
  ]);
});

test.each([
  [{ attentionResolutions: [64] }, 'picks no level. The heights are 28, 14, 7'],
  [{ inChannels: 3 }, 'backbone.inChannels is 3, but the model needs 1'],
  [{ type: 'unnet' }, 'Did you mean "unet"?'],
])('%j is refused', (config, message) => {
  expect(() => build(config)).toThrow(message);
});

test('patches hold their pixels row by row, are filled up with zeros, and give the image back', () => {
  const image = tf.reshape(tf.range(1, 7), [1, 2, 3, 1]);
  const patches = toPatches(image, 2);
  expect(patches.arraySync()).toEqual([
    [
      [
        [1, 2, 4, 5],
        [3, 0, 6, 0],
      ],
    ],
  ]);
  expect(fromPatches(patches, 2, [2, 3]).arraySync()).toEqual(image.arraySync());
  const sequence = tf.reshape(image, [1, 3, 2]);
  expect(fromPatches(toPatches(sequence, 2), 2, [3]).arraySync()).toEqual(sequence.arraySync());
});

test('learned positions tell places apart, and refuse another size', () => {
  const { parameters, forward } = build(
    { hiddenDims: [4], patchSize: 2, learnedPositions: true },
    [5, 8, 3],
    0,
  );
  const table = parameters.find(({ name }) => name === 'position_embedding.weight');
  expect(table.shape).toEqual([3, 4, 4]);
  const weights = Weights.random(parameters, randomKey(0));
  const run = (shape, by = weights) => forward(tf.ones([1, ...shape]), by.pass({ time: [1] }));
  const moved = weights.with(
    tf.add(weights.flat, tf.cast(tf.oneHot(table.offset, weights.flat.size), 'float32')),
  );
  expect(run([5, 8, 3]).shape).toEqual([1, 5, 8, 3]);
  expect(run([5, 8, 3], moved).arraySync()).not.toEqual(run([5, 8, 3]).arraySync());
  expect(() => run([8, 8, 3])).toThrow(/only at the size that it was trained at/);
});

test('a pixel head is the stated function of the features and the input at each pixel', () => {
  const { parameters, forward } = build({ hiddenDims: [4], patchSize: 2, pixelHeadDim: 2 }, [3, 4, 1], 0);
  const values = new Float32Array(parameters.reduce((total, { size }) => total + size, 0));
  const set = (name, list, at = 0) =>
    values.set(list, parameters.find((each) => each.name === name).offset + at);
  // The second feature is each pixel's place in its patch, and the 3×3 kernel has only its centre.
  set('conv_out.bias', [0, 0, 0, 1, 0, 2, 0, 3]);
  set('pixel_head.conv_skip.weight', [0, -2]);
  set('pixel_head.conv1.weight', [0, 0, 3, 0], 4 * 4);
  set('pixel_head.conv2.weight', [0.5, 0]);
  const weights = Weights.random(parameters, randomKey(0)).with(tf.tensor(values));
  const pixels = Array.from({ length: 12 }, (_, at) => at / 10);
  const output = forward(tf.tensor(pixels, [1, 3, 4, 1]), weights.pass({ time: [1] })).dataSync();
  const silu = (x) => x / (1 + Math.exp(-x));
  for (const [at, x] of pixels.entries())
    expect(output[at]).toBeCloseTo(0.5 * silu(3 * silu(2 * ((at >> 2) % 2) + (at % 2) - 2 * x)), 4);
});

import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import {
  coarseToFine,
  createModel,
  DDIMModel,
  imageToImage,
  inpaint,
  interpolate,
  inversionDefaults,
  invert,
  outpaint,
  registerCodec,
  slerp,
} from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, describe, expect, test } from 'vitest';
import * as z from 'zod';
import { FAMILIES, largestGap, noiseOf } from './tiny.js';

beforeAll(() => useBackend(wasm({ threads: 1 })));

const someImages = () => tf.tanh(noiseOf([2, 8, 4, 1]));
const topHalf = () => tf.concat([tf.ones([3, 4]), tf.zeros([5, 4])]);
/** For a range of 2. */
const decibels = (a, b) => 10 * Math.log10(4 / tf.mean(tf.square(tf.sub(a, b))).arraySync());
/** With no weights, v-prediction is the ideal denoiser of N(0, 1). */
const silent = (config) => createModel(config, { weights: (_, { size }) => new Float32Array(size) });

describe.each(['ddpm', 'score ve', 'ldm', 'flow'])('editing with %s', (family) => {
  test('inversion and back gives at least 30 dB at 50 steps', async () => {
    const [model, images] = [createModel(FAMILIES[family]), someImages()];
    const noise = await invert(model, images, { steps: 50 });
    expect(
      decibels(
        await model.generate({ ...inversionDefaults(model), noise, steps: 50 }),
        model.decode(model.encode(images)),
      ),
    ).toBeGreaterThan(30);
  });

  test('inpainting keeps the unmasked pixels exactly, paints the others, and leaks nothing', async () => {
    const [model, images, mask] = [createModel(FAMILIES[family]), someImages(), topHalf()];
    const before = tf.memory().numTensors;
    const steps = [];
    const painted = await inpaint(model, images, mask, {
      sampler: 'unipc',
      steps: 5,
      resamples: 2,
      onProgress: (progress) => steps.push(progress.steps),
    });
    expect([tf.memory().numTensors, steps]).toEqual([before + 1, new Array(10).fill(10)]);
    expect(largestGap(tf.slice(painted, [0, 3]), tf.slice(images, [0, 3]))).toBe(0);
    expect(largestGap(painted, images)).toBeGreaterThan(0.1);
  });
});

test.each(['ddpm', 'flow'])(
  'with %s, the change under a feathered mask follows its strength',
  async (family) => {
    const images = tf.tanh(noiseOf([16, 8, 4, 1]));
    const mask = tf.tile(tf.tensor([[0, 60 / 255, 190 / 255, 1]]), [8, 1]);
    const painted = await inpaint(silent(FAMILIES[family]), images, mask, { steps: 10 });
    const [none, weak, strong, full] = tf.mean(tf.abs(tf.sub(painted, images)), [0, 1, 3]).arraySync();
    expect([none, weak > 0.01, strong > 2 * weak, strong > 0.4 * full, full > strong]).toEqual([
      0,
      true,
      true,
      true,
      true,
    ]);
  },
);

test('inversion under the ideal denoiser of N(0, 1) all but returns the images', async () => {
  const images = someImages();
  expect(largestGap(await invert(silent(FAMILIES.ddpm), images, { steps: 200 }), images)).toBeLessThan(0.01);
});

test('ddimSample undoes ddimReverse', async () => {
  const [model, images] = [new DDIMModel({ ...FAMILIES.ddim, eta: 0.5, cfgScale: 3 }), someImages()];
  expect(
    decibels(await model.ddimSample({ noise: await model.ddimReverse(images) }), images),
  ).toBeGreaterThan(30);
});

test('the greater the strength, the further image to image strays', async () => {
  const [model, images] = [silent(FAMILIES.ddpm), someImages()];
  const closeness = [];
  for (const strength of [0, 0.1, 0.3, 1])
    closeness.push(decibels(await imageToImage(model, images, { strength, steps: 20 }), images));
  expect(closeness[0]).toBe(Infinity);
  expect(closeness.slice(1).every((value, index) => value < closeness[index] - 1)).toBe(true);
});

test.each(['sample', 'v_prediction'])(
  'a tiny strength keeps the image on a coarse grid, with %s',
  async (predictionType) => {
    const [model, images] = [silent({ ...FAMILIES.ddpm, predictionType }), someImages()];
    const edited = await imageToImage(model, images, { strength: 0.001, steps: 2 });
    expect(largestGap(edited, images)).toBeLessThan(8 * model.schedule.level(1).sigma);
  },
);

test('an interpolation starts and ends at its images, and leaks nothing', async () => {
  const [model, from] = [createModel(FAMILIES.ddpm), someImages()];
  const to = tf.reverse(from, 1);
  const before = tf.memory().numTensors;
  const frames = await interpolate(model, from, to, { frames: 3, steps: 30, labels: [1, 0] });
  expect(tf.memory().numTensors).toBe(before + 1);
  expect(decibels(tf.gather(frames, [0, 3, 2, 5]), tf.concat([from, to]))).toBeGreaterThan(30);
});

test('slerp follows the arc of each sample, and the line between parallel ones', async () => {
  const result = await slerp(
    tf.tensor([
      [1, 0],
      [1, 1],
    ]),
    tf.tensor([
      [0, 1],
      [4, 4],
    ]),
    1 / 3,
  );
  expect(
    largestGap(
      result,
      tf.tensor([
        [Math.sqrt(3) / 2, 0.5],
        [2, 2],
      ]),
    ),
  ).toBeLessThan(1e-6);
});

test('coarse to fine enlarges the first sample and refines it', async () => {
  const [coarse, fine] = [silent({ ...FAMILIES.ddpm, inputShape: [4, 2, 1] }), silent(FAMILIES.ddpm)];
  const options = { nSamples: 2, steps: 20, sampler: 'ddim' };
  const enlarged = tf.image.resizeBilinear(await coarse.generate(options), [8, 4], false, true);
  const closeness = decibels(await coarseToFine([coarse, fine], { ...options, strength: 0.1 }), enlarged);
  expect([closeness > 20, closeness < 40]).toEqual([true, true]);
  await expect(coarseToFine([fine, coarse])).rejects.toThrow('from small to large');
});

test('bad input is named, and an abort leaks nothing', async () => {
  const [model, images, mask, small] = [createModel(FAMILIES.ldm), someImages(), topHalf(), tf.ones([4, 4])];
  const before = tf.memory().numTensors;
  await expect(inpaint(model, images, small)).rejects.toThrow(
    'The mask is [4, 4], but the images need [8, 4]',
  );
  await expect(imageToImage(model, images, { guidance: 2 })).rejects.toThrow('Guidance needs the class');
  for (const edit of [
    (options) => inpaint(model, images, mask, options),
    (options) => invert(model, images, options),
    (options) => interpolate(model, images, images, options),
  ]) {
    const controller = new AbortController();
    await expect(edit({ signal: controller.signal, onProgress: () => controller.abort() })).rejects.toThrow(
      /abort/,
    );
  }
  expect(tf.memory().numTensors).toBe(before);
});

test.for([4, 10, 20])('a strength of 0.5 takes half of the %i steps of a flow', async (steps) => {
  const totals = [];
  const onProgress = (progress) => totals.push(progress.steps);
  await imageToImage(silent(FAMILIES.flow), someImages(), { steps, onProgress });
  expect(totals).toEqual(new Array(steps / 2).fill(steps / 2));
});

test.each([
  [2, 1],
  [1, 2],
  [4, 2],
])('inpainting frees the latents under the mask, where one stands for %i×%i pixels', async (down, across) => {
  const [rows, columns] = [8 / down, 4 / across];
  const swapped = (x, blocks, shape) =>
    tf.reshape(tf.transpose(tf.reshape(x, blocks), [0, 2, 1, 3]), [-1, ...shape]);
  registerCodec({
    type: 'blocks',
    schema: z.strictObject({}),
    build: () => ({
      latentShapeFor: () => [rows, columns, down * across],
      encode: (x) => swapped(x, [-1, down, columns, across], [rows, columns, down * across]),
      decode: (x) => swapped(x, [-1, columns, down, across], [8, 4, 1]),
    }),
  });
  const config = { inputShape: [8, 4, 1], codec: { type: 'blocks' }, backbone: { hiddenDims: [4] } };
  const [model, images, mask] = [createModel(config), someImages(), tf.buffer([8, 4])];
  mask.set(1, 5, 2);
  let last = [];
  const afterStep = (x) => {
    last = x.arraySync()[0].flat();
    return x;
  };
  await inpaint(model, images, mask.toTensor(), { steps: 2, afterStep });
  const known = model.encode(images).arraySync()[0].flat();
  const free = [...known.keys()].filter((at) => Math.abs(known[at][0] - last[at][0]) > 1e-6);
  expect(free).toEqual([Math.floor(5 / down) * columns + Math.floor(2 / across)]);

  const told = createModel({ ...config, conditions: { hole: { type: 'mask' } } });
  expect((await inpaint(told, images, mask.toTensor(), { steps: 1 })).shape).toEqual(images.shape);
});

test('a lower strength changes less of what is masked, and 0 nothing', async () => {
  const [model, images, mask] = [silent(FAMILIES.flow), someImages(), topHalf()];
  const changes = [];
  for (const strength of [0, 0.1, 0.4, 1])
    changes.push(largestGap(await inpaint(model, images, mask, { steps: 10, strength }), images));
  expect([changes[0], new Set(changes).size]).toEqual([0, 4]);
  expect(changes).toEqual(changes.toSorted((a, b) => a - b));
});

test('outpainting keeps the pixels exactly, joins them with no step, and leaks nothing', async () => {
  const [model, images] = [silent(FAMILIES.flow), tf.fill([1, 32, 24, 1], 0.9)];
  const before = tf.memory().numTensors;
  const grown = await outpaint(model, images, { left: 104, top: 1 }, { steps: 4, strength: 1 });
  expect([grown.shape, tf.memory().numTensors]).toEqual([[1, 33, 128, 1], before + 1]);
  expect(largestGap(tf.slice(grown, [0, 1, 104]), images)).toBe(0);
  const columns = tf.mean(tf.abs(tf.sub(tf.slice(grown, [0, 1]), 0.9)), [0, 1, 3]).arraySync();
  expect([columns[103] < 0.1, columns[0] > 0.5]).toEqual([true, true]);

  const masked = await outpaint(model, images, { right: 2 }, { steps: 2, mask: tf.ones([32, 24]) });
  expect(largestGap(tf.slice(masked, [0, 0, 0], [1, 32, 24]), images)).toBeGreaterThan(0.5);
  await expect(outpaint(model, images, {})).rejects.toThrow('needs some pixels');
  await expect(outpaint(model, images, { west: 3 })).rejects.toThrow('unknown key "west"');
  await expect(outpaint(model, images, { left: 1e9 })).rejects.toThrow('may hold at most');
});

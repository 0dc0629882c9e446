import { normalNoise, randomKey, splitKey, useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { fromTensors, ShuffledStream } from '@langevin/data';
import {
  copyModel,
  createModel,
  imageToImage,
  inpaint,
  inversionDefaults,
  invert,
  loadModel,
  saveModel,
} from '@langevin/models';
import { photoSettings, suitability, withPriors } from '@langevin/photos';
import { loadPhotoAutoencoder } from '@langevin/photos/node';
import { DiffusionTrainer, photoSideFor, recipe } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { describe, expect, test } from 'vitest';
import { scene } from './tiny.js';

/** The colours at each place, in as many channels as ResNet's last two maps. */
const features = {
  name: 'colours',
  maps(images) {
    const wide = (size, width) =>
      tf.slice(tf.tile(tf.add(tf.avgPool(images, size, size, 'same'), 2), [1, 1, 1, 171]), 0, [
        -1,
        -1,
        -1,
        width,
      ]);
    return [images, images, images, wide(16, 256), wide(32, 512)];
  },
  dispose() {},
};

const scenes = (count, height, width = height) =>
  tf.stack(
    Array.from({ length: count }, (_, index) => tf.tensor(scene(index, height, width), [height, width, 3])),
  );
const distance = (a, b) => tf.max(tf.abs(tf.sub(a, b))).arraySync();

await useBackend(wasm());
const autoencoder = await loadPhotoAutoencoder();
const data = await fromTensors(scenes(100, 16), {
  labels: Array.from({ length: 100 }, (_, index) => index % 2),
  classNames: ['red', 'blue'],
});

async function start(dataset = data) {
  const { model: parts, trainer } = photoSettings(dataset);
  const config = recipe(dataset, {
    model: { ...parts, backbone: { hiddenDims: [8, 16] }, numInferenceSteps: 4 },
    trainer,
    fit: { batchSize: 6 },
  });
  const model = createModel(config.model);
  const prepared = await withPriors(model, dataset, {
    autoencoder,
    features,
    objective: config.trainer.objective,
  });
  const fit = (steps) => ({ ...config.fit, steps });
  return { model, prepared, fit, trainer: new DiffusionTrainer(model, { ...config.trainer, totalSteps: 8 }) };
}

describe('the choice', () => {
  const noise = () => tf.tanh(normalNoise([0, 1, 2].map(randomKey), [48, 48, 3]));
  test.each([
    ['soft scenes', () => scenes(3, 48, 64), true, /are photographs/],
    [
      'scenes on a white backdrop',
      () =>
        tf.pad(
          scenes(3, 32),
          [0, 16, 16, 0].map((n) => [n, n]),
          1,
        ),
      true,
      /photo/,
    ],
    ['flat shapes', () => tf.image.resizeNearestNeighbor(scenes(3, 6), [48, 48]), false, /flat colour/],
    ['one colour', () => tf.zeros([3, 48, 48, 3]), false, /flat colour/],
    ['noise', noise, false, /would lose \d+%/],
    ['grey scenes', () => tf.mean(scenes(3, 48), 3, true), false, /grey/],
    ['alpha', () => tf.zeros([1, 48, 48, 4]), false, /alpha/],
    ['small scenes', () => scenes(3, 32), false, /under 48/],
    ['an odd size', () => scenes(3, 50, 64), false, /64×50.*multiples of 4/],
    ['vectors', () => tf.zeros([3, 5]), false, /no pictures/],
  ])('for %s', async (_, images, suits, reason) => {
    expect(await suitability(await fromTensors(images()), autoencoder)).toEqual({
      suits,
      reason: expect.stringMatching(reason),
    });
  });

  test('of a size grows with the time', () => {
    expect([10, 60, 480].map((minutes) => photoSideFor(minutes))).toEqual([64, 128, 256]);
  });

  test.each([
    [64, [64, 96]],
    [128, [32, 64, 96]],
    [256, [16, 32, 64, 96]],
  ])('of a network at %i pixels has the widths %j, and no patches', (side, hiddenDims) => {
    const large = { ...data, size: 3000, shape: [side, side, 3] };
    const { backbone } = recipe(large, { ...photoSettings(large), fit: { minutes: 10 } }).model;
    expect([backbone.hiddenDims, backbone.patchSize]).toEqual([hiddenDims, undefined]);
  });

  test('leaves out codes without features, beside captions and for a few pictures', () => {
    const withCodes = (changes, options) =>
      'conditions' in photoSettings({ ...data, ...changes }, options).model;
    const cases = [[{}], [{}, { features: false }], [{ captions: ['a'] }], [{ size: 31 }]];
    expect(cases.map(([changes, options]) => withCodes(changes, options))).toEqual([
      true,
      false,
      false,
      false,
    ]);
  });
});

test.each([{}, { flip: true }])(
  'the latents that come with a batch are those of its pictures, under %o',
  async (augment) => {
    const { model, prepared } = await start();
    const { values, latents } = await new ShuffledStream(prepared, { augment }).read(0, 12);
    const encoded = model.encode(tf.tensor(values, [12, 16, 16, 3]));
    expect(distance(tf.tensor(latents.values, latents.shape), encoded)).toBeLessThan(1e-4);
  },
);

test('a shifted batch has no latents, so that the step encodes it', async () => {
  const { model } = await start();
  const prepared = await withPriors(model, data, { features });
  expect((await new ShuffledStream(prepared, { augment: { shift: 2 } }).read(0, 2)).latents).toBeUndefined();
});

test('a resumed run equals an unbroken one, leaves the autoencoder alone and leaks nothing', async () => {
  const [whole, half] = [await start(), await start()];
  await half.trainer.fit(half.prepared, half.fit(3));
  const resumed = DiffusionTrainer.resume(await half.trainer.save());
  const { objective } = resumed.config;
  await resumed.fit(
    await withPriors(resumed.model, data, { features, objective, keepsMixture: true }),
    half.fit(5),
  );
  await whole.trainer.fit(whole.prepared, whole.fit(2));
  const { numTensors } = tf.memory();
  await whole.trainer.fit(whole.prepared, whole.fit(2));
  expect(tf.memory().numTensors).toBe(numTensors);
  await whole.trainer.fit(whole.prepared, whole.fit(4));
  expect(distance(resumed.model.network.weights.flat, whole.model.network.weights.flat)).toBe(0);
  expect(distance(whole.model.codec.modules[0].weights.flat, autoencoder.module.weights.flat)).toBe(0);
});

test('alignment adds its weight times 1 − cosine to the denoising loss', async () => {
  const { model, prepared, trainer } = await start();
  const { timestepSampling, timestepShift } = trainer.config;
  const lossWith = async (objective) =>
    new DiffusionTrainer(model, { timestepSampling, timestepShift, objective }).validate(
      objective ? prepared : await withPriors(model, data, { features, keepsMixture: true }),
    );
  const plain = await lossWith(undefined);
  const [once, twice] = [
    await lossWith({ type: 'alignment', weight: 1 }),
    await lossWith({ type: 'alignment', weight: 2 }),
  ];
  // A projector that knows nothing is nearly at right angles to its target.
  expect(once - plain).toBeCloseTo(1, 0.5);
  expect(twice - plain).toBeCloseTo(2 * (once - plain), 4);
});

test('a checkpoint draws by itself, and a picture depends on its seed and not on its batch', async () => {
  const { model } = await start();
  const images = await model.generate({ nSamples: 3, seed: 5 });
  const loaded = loadModel(await saveModel(model, { samplingOnly: true }), { frozen: true });
  expect(distance(await loaded.generate({ nSamples: 3, seed: 5, batchSize: 1 }), images)).toBeLessThan(1e-3);
  const noise = normalNoise([splitKey(randomKey(0), 0)], model.latentShape);
  const [a, b] = [await model.generate({ noise, seed: 1 }), await model.generate({ noise, seed: 2 })];
  expect(distance(a, b)).toBeGreaterThan(1e-3);
});

test.each([true, false])('the edits need no code, with classes %s', async (hasClasses) => {
  const { model } = await start(hasClasses ? data : await fromTensors(scenes(60, 16)));
  const image = scenes(1, 16);
  const noise = await invert(model, image);
  const back = await model.generate({ ...inversionDefaults(model), noise });
  expect(distance(back, model.decode(model.encode(image)))).toBeLessThan(0.05);
  expect((await imageToImage(model, image)).shape).toEqual(image.shape);
  const painted = await inpaint(model, image, tf.concat([tf.zeros([8, 16]), tf.ones([8, 16])]));
  const half = (images, top) => tf.slice(images, [0, top], [1, 8]);
  expect([0, 8].map((top) => distance(half(painted, top), half(image, top)) > 0)).toEqual([false, true]);
});

test('a copy for other classes keeps the meaning of its codes, and fits their mixture anew', async () => {
  const { model, prepared } = await start();
  const other = await fromTensors(scenes(48, 16), {
    labels: Array.from({ length: 48 }, (_, index) => index % 3),
  });
  const copy = await copyModel(model, recipe(other, { from: model }).model, ['a', 'b', 'c']);
  const codeOf = async (dataset) => (await dataset.read([0])).condition.code.values;
  expect(await codeOf(await withPriors(copy, other, { features }))).toEqual(await codeOf(prepared));
  const meansOf = ({ conditions }) => conditions.modules[0].weights.read('means');
  expect(await meansOf(copy)).not.toEqual(await meansOf(model));
});

test('what lacks its priors is refused', async () => {
  const config = recipe(data, photoSettings(data));
  const model = createModel(config.model);
  await expect(model.generate()).rejects.toThrow(/before it has seen data.*withPriors/);
  await expect(new DiffusionTrainer(model, config.trainer).fit(data, { steps: 1 })).rejects.toThrow(
    /withPriors/,
  );
  expect(() => model.encode(scenes(1, 16))).toThrow(/autoencoder is not loaded/);
  await expect(withPriors(model, data, { autoencoder })).rejects.toThrow(/need `features`/);
  await expect(withPriors(model, data, { features })).rejects.toThrow(/needs `autoencoder`/);
  const few = await fromTensors(scenes(15, 16));
  await expect(withPriors(model, few, { autoencoder, features })).rejects.toThrow(/under 16 pictures/);
});

import { layers, registerBackbone } from '@langevin/backbones';
import { normalValues, randomKey, useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { fromTensors } from '@langevin/data';
import {
  coarseToFine,
  createModel,
  imageToImage,
  inpaint,
  interpolate,
  inversionDefaults,
  invert,
  loadModel,
} from '@langevin/models';
import { DiffusionTrainer, distill } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, describe, expect, test } from 'vitest';
import * as z from 'zod';
import { relativeGap, weightsOf } from './tiny.js';

const normal = (seed, ...shape) =>
  tf.tensor(normalValues(randomKey(seed), tf.util.sizeFromShape(shape)), shape);
const gap = (a, b) => relativeGap(a.dataSync(), b.dataSync());
const UNET = { type: 'unet', hiddenDims: [8, 8], midAttention: false };
const DIT = { type: 'dit', hiddenSize: 16, depth: 1, patchSize: 2 };

/** Each says that its image is the grey of `greys`. In the sequence, the masked token says the opposite. */
const KINDS = {
  image: (greys) => ({
    image: tf.tensor(
      greys.flatMap((grey) => [grey, grey, grey, grey]),
      [greys.length, 2, 2, 1],
    ),
  }),
  vector: (greys) => ({ vector: tf.tensor(greys.map((grey) => [2 * grey])) }),
  sequence: (greys) => ({
    sequence: tf.tensor(
      greys.map((grey, row) =>
        [
          [1, 2 * grey],
          [1, -2 * grey],
        ].map((_, token, both) => both[(token + row) % 2]),
      ),
    ),
    mask: tf.tensor(greys.map((_, row) => [1 - (row % 2), row % 2])),
  }),
};

beforeAll(() => useBackend(wasm()));

test.each(
  Object.keys(KINDS).flatMap((kind) => [UNET, DIT].map((backbone) => [backbone.type, kind, backbone])),
)('a %s learns to follow an unseen %s', async (_, kind, backbone) => {
  const greys = [-0.6, -0.6, -0.2, -0.2, 0.2, 0.2, 0.6, 0.6];
  const images = tf.mul(tf.ones([8, 4, 4, 1]), tf.tensor(greys, [8, 1, 1, 1]));
  const data = await fromTensors(images, { condition: KINDS[kind](greys) });
  const model = createModel({ inputShape: data.shape, condition: data.condition, backbone });
  await new DiffusionTrainer(model, { learningRate: 1e-2, warmupSteps: 10 }).fit(data, {
    steps: 250,
    batchSize: 8,
  });
  const asked = [-0.4, -0.4, 0.4, 0.4];
  const drawn = await model.generate({ condition: KINDS[kind](asked), sampler: 'ddim', steps: 8 });
  for (const [index, mean] of tf.mean(drawn, [1, 2, 3]).dataSync().entries())
    expect(Math.abs(mean - asked[index])).toBeLessThan(0.22);
});

describe.each([UNET, DIT])('a $type with classes and every kind of condition', (backbone) => {
  const config = {
    inputShape: [4, 4, 1],
    numClasses: 2,
    condition: { image: [2, 2, 1], vector: 3, sequence: 2 },
    backbone,
    clipDenoised: false,
  };
  const disturbed = (changes = {}) =>
    createModel(
      { ...config, ...changes },
      {
        weights: (_, { size, name }) => normalValues(randomKey(size + name.length), size).map((z) => 0.2 * z),
      },
    );
  const conditionOf = (rows) => ({
    image: normal(1, rows, 2, 2, 1),
    vector: normal(2, rows, 3),
    sequence: normal(3, rows, 3, 2),
    mask: tf.tensor(Array.from({ length: rows }, (_, row) => [1, row % 2, 0])),
  });
  const dataOf = () =>
    fromTensors(tf.tanh(normal(4, 5, 4, 4, 1)), { labels: [0, 1, 1, 0, 1], condition: conditionOf(5) });

  test('guidance is the line through the dropped and the full prediction', async () => {
    const [model, condition, noise] = [disturbed(), conditionOf(2), normal(5, 2, 4, 4, 1)];
    const [full, free] = [
      model.denoise(noise, 999, [1, 0], condition).x0,
      model.denoise(noise, 999, undefined, null).x0,
    ];
    const guided = await model.generate({
      noise,
      condition,
      labels: [1, 0],
      guidance: 3,
      sampler: 'ddim',
      steps: 1,
    });
    expect(gap(guided, tf.add(free, tf.mul(3, tf.sub(full, free))))).toBeLessThan(1e-4);
  });

  test('a sample depends on its own row alone, and not on masked tokens', async () => {
    const [model, condition] = [disturbed(), conditionOf(2)];
    const draw = (changes, batchSize) =>
      model.generate({
        nSamples: 5,
        condition: { ...condition, ...changes },
        guidance: 2,
        steps: 2,
        batchSize,
      });
    const whole = await draw({});
    expect(gap(await draw({}, 3), whole)).toBeLessThan(1e-5);
    const padded = {
      sequence: tf.concat([condition.sequence, normal(6, 2, 4, 2)], 1),
      mask: tf.pad(condition.mask, [
        [0, 0],
        [0, 4],
      ]),
    };
    expect(gap(await draw(padded), whole)).toBeLessThan(1e-5);
    for (const name of ['image', 'vector', 'sequence'])
      expect(gap(await draw({ [name]: tf.neg(condition[name]) }), whole)).toBeGreaterThan(1e-4);
  });

  test('every edit follows the condition and leaks nothing', async () => {
    const [model, images, mask] = [disturbed(), tf.tanh(normal(7, 2, 4, 4, 1)), tf.ones([4, 4])];
    const condition = conditionOf(2);
    const other = { ...condition, vector: tf.neg(condition.vector) };
    for (const edit of [
      (options) => imageToImage(model, images, options),
      (options) => inpaint(model, images, mask, options),
      (options) => invert(model, images, options),
      (options) => interpolate(model, images, images, { ...options, frames: 2 }),
      (options) => coarseToFine([model, model], options),
    ]) {
      const before = tf.memory().numTensors;
      const [first, second] = [
        await edit({ condition, steps: 2, guidance: 2 }),
        await edit({ condition: other, steps: 2, guidance: 2 }),
      ];
      expect([gap(first, second) > 1e-4, tf.memory().numTensors]).toEqual([true, before + 2]);
    }
    const noise = await invert(model, images, { condition, steps: 20, iterations: 8 });
    expect(
      gap(await model.generate({ ...inversionDefaults(model), noise, condition, steps: 20 }), images),
    ).toBeLessThan(0.02);
  });

  test('accumulation and two ranks equal one pass, and a run resumes exactly', async () => {
    const [data, fit] = [await dataOf(), { steps: 3, batchSize: 5, augment: { flip: true } }];
    const optimizer = {
      init: () => ({}),
      update: (gradient, state) => ({ update: tf.mul(gradient, -0.1), state }),
    };
    const trained = async (options) => {
      const trainer = new DiffusionTrainer(disturbed({ labelDropout: 0.4 }), { optimizer, ...options });
      await trainer.fit(data, fit);
      return trainer;
    };
    const waiting = [];
    const sum = (values) =>
      new Promise((resolve) => {
        if (waiting.push({ values, resolve }) < 2) return;
        const total = values.map((value, index) => value + waiting[0].values[index]);
        for (const rank of waiting.splice(0)) rank.resolve(rank.values.set(total));
      });
    const whole = await trained({});
    const ranks = await Promise.all([0, 1].map((rank) => trained({ reducer: { rank, size: 2, sum } })));
    for (const { model } of [await trained({ gradientAccumulationSteps: 2 }), ...ranks])
      expect(relativeGap(weightsOf(model), weightsOf(whole.model))).toBeLessThan(1e-5);
    const resumed = DiffusionTrainer.resume(await whole.save(), { optimizer });
    const before = tf.memory().numTensors;
    for (const trainer of [whole, resumed]) await trainer.fit(data, fit);
    expect([Buffer.compare(await whole.save(), await resumed.save()), tf.memory().numTensors]).toEqual([
      0,
      before,
    ]);
    expect(loadModel(await whole.save()).conditionShapes).toEqual(config.condition);
  });

  test('a student learns the guided teacher', async () => {
    const [teacher, condition] = [disturbed(), conditionOf(5)];
    const options = { condition, labels: [0, 1, 1, 0, 1], sampler: 'ddim' };
    const goal = await teacher.generate({ ...options, steps: 2, guidance: 3 });
    const student = await distill(teacher, await dataOf(), {
      toSteps: 1,
      fromSteps: 2,
      guidance: 3,
      stepsPerRound: 80,
      batchSize: 5,
      learningRate: 1e-2,
    });
    const untaught = gap(await teacher.generate({ ...options, steps: 1 }), goal);
    expect(gap(await student.generate(options), goal)).toBeLessThan(0.7 * untaught);
  });
});

test('an image larger than the latent is folded into channels, and a plugin reads all that it lists', async () => {
  let seen = {};
  registerBackbone({
    type: 'reader',
    schema: z.strictObject({}),
    conditions: ['sequence'],
    build(_, { inputShape, outChannels }, scope) {
      const mix = layers.conv(scope.child('mix'), inputShape[2], outChannels);
      return (x, pass) => {
        seen = { pixel: [...x.dataSync().slice(2, 6)], mask: pass.tensors.mask.arraySync() };
        return mix(x, pass);
      };
    },
  });
  const config = {
    type: 'ldm',
    inputShape: [4, 4, 1],
    encoder: { hiddenDims: [2, 2], latentDim: 2 },
    backbone: { type: 'reader' },
  };
  const model = createModel({ ...config, condition: { image: [4, 4, 1], sequence: 2 } });
  await model.generate({
    steps: 1,
    condition: { image: tf.reshape(tf.range(0, 16), [1, 4, 4, 1]), sequence: tf.ones([1, 3, 2]) },
  });
  expect(seen).toEqual({ pixel: [0, 1, 4, 5], mask: [[1, 1, 1]] });
  expect(() => createModel({ ...config, condition: { vector: 2 } })).toThrow('cannot read condition.vector');
});

test('a condition that does not fit is named', async () => {
  const model = createModel({ inputShape: [2], condition: { vector: 3 }, backbone: { hiddenDims: [4] } });
  const plain = createModel({ inputShape: [2], backbone: { hiddenDims: [4] } });
  const vector = tf.ones([2, 3]);
  for (const [call, message] of [
    [() => model.generate(), 'needs condition.vector'],
    [() => model.generate({ condition: { vector: tf.ones([2, 4]) } }), 'must be float32 [any, 3]'],
    [() => model.generate({ condition: { vectors: vector } }), 'Did you mean "vector"?'],
    [() => plain.generate({ condition: { vector } }), 'the model takes none'],
    [
      () => new DiffusionTrainer(model).trainStep(tf.ones([3, 2]), undefined, { vector }),
      'each of the 3 samples',
    ],
    [
      async () => new DiffusionTrainer(model).fit(await fromTensors(tf.ones([3, 2])), { steps: 1 }),
      "data's condition is none",
    ],
  ])
    await expect(call()).rejects.toThrow(message);
});

test("a class beyond a condition's range is refused in training and in validation", async () => {
  const conditions = { style: { type: 'class', numClasses: 3 } };
  const model = createModel({ inputShape: [4, 4, 1], conditions, backbone: { hiddenDims: [4] } });
  const data = await fromTensors(normal(0, 2, 4, 4, 1), { condition: { style: tf.tensor([[0], [3]]) } });
  const trainer = new DiffusionTrainer(model);
  await expect(trainer.fit(data, { steps: 1, batchSize: 2 })).rejects.toThrow('condition.style has 3');
  await expect(trainer.validate(data)).rejects.toThrow('condition.style has 3');
});

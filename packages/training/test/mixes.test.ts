// Models that no family names: each is a config alone, and goes through training, sampling, the edits and a checkpoint.
import { initializers } from '@langevin/backbones';
import { normalNoise, randomKey, splitKey, useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { fromTensors } from '@langevin/data';
import {
  createModel,
  imageToImage,
  inpaint,
  interpolate,
  invert,
  loadModel,
  registerCodec,
  registerConditioner,
  saveModel,
} from '@langevin/models';
import { samplerNames } from '@langevin/samplers';
import { DiffusionTrainer } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { describe, expect, test } from 'vitest';
import * as z from 'zod';

await useBackend(wasm({ threads: 1 }));

const seeded = (name, [count, ...shape]) =>
  tf.tanh(
    normalNoise(
      Array.from({ length: count }, (_, row) => splitKey(randomKey(0), name, row)),
      shape,
    ),
  );
const gap = (a, b) => tf.tidy(() => tf.max(tf.abs(tf.sub(a, b))).arraySync());

registerCodec({
  type: 'folded',
  schema: z.strictObject({}),
  build: () => ({
    latentShapeFor: ([height, width, channels]) => [height / 2, width / 2, 4 * channels],
    encode: (x) => tf.reshape(x, [-1, x.shape[1] / 2, x.shape[2] / 2, 4 * x.shape[3]]),
    decode: (x) => tf.reshape(x, [-1, x.shape[1] * 2, x.shape[2] * 2, x.shape[3] / 4]),
  }),
});
registerConditioner({
  type: 'learned-null',
  schema: z.strictObject({}),
  build(_, __, scope) {
    const row = scope.parameter('none', [2], initializers.constant(0));
    return { takes: [2], none: (made, pass) => tf.add(tf.zerosLike(made), pass.weight(row)) };
  },
});

const unet = { hiddenDims: [4], midAttention: false };
const dit = { type: 'dit', patchSize: 2, hiddenSize: 8, depth: 1 };
const latentFlow = {
  inputShape: [4, 4, 1],
  process: { type: 'flow' },
  codec: { type: 'autoencoder', encoder: { hiddenDims: [4, 4], latentDim: 2, midAttention: false } },
};
const image = (...shape) => ({ type: 'image', shape });

/** Each with the shapes of its conditions' tensors. */
const MIXES = {
  'a flow on latents with a UNet': [{ ...latentFlow, backbone: unet }],
  'a flow on latents with a DiT': [{ ...latentFlow, backbone: dit }],
  'two condition images': [
    { inputShape: [4, 4, 1], backbone: unet, conditions: { edges: image(4, 4, 1), colours: image(2, 2, 3) } },
    { edges: [4, 4, 1], colours: [2, 2, 3] },
  ],
  'a picture as the condition of a sequence': [
    { inputShape: [4, 2], process: { type: 'vp' }, backbone: unet, conditions: { photo: image(8, 6, 1) } },
    { photo: [8, 6, 1] },
  ],
  "two sequences, and a plugin's codec and conditioner": [
    {
      inputShape: [4, 4, 1],
      codec: { type: 'folded' },
      backbone: unet,
      labelDropout: 0.5,
      conditions: {
        words: { type: 'sequence', width: 2 },
        notes: { type: 'sequence', width: 3 },
        place: { type: 'learned-null' },
      },
    },
    { words: [3, 2], notes: [2, 3], place: [2] },
  ],
};

describe.each(Object.entries(MIXES))('%s', (_, [config, shapes]) => {
  const tensors = (stream) =>
    shapes &&
    Object.fromEntries(
      Object.entries(shapes).map(([name, shape]) => [name, seeded(stream + name, [2, ...shape])]),
    );
  const [samples, condition] = [seeded('x', [2, ...config.inputShape]), tensors('')];
  const model = createModel(config);
  const options = { condition, steps: 2, ...(condition && { guidance: 2 }) };

  test('trains, and comes back from its checkpoint', async () => {
    const start = await model.network.weights.read(model.network.parameters[0].name);
    const trainer = new DiffusionTrainer(model, {
      learningRate: 1e-2,
      ...(model.latentSpace && { autoencoderSteps: 2 }),
    });
    await trainer.fit(await fromTensors(samples, { condition }), { steps: 8, batchSize: 2 });
    expect(await model.network.weights.read(model.network.parameters[0].name)).not.toEqual(start);
    expect(model.latentSpace?.isTrained ?? true).toBe(true);
    const loaded = loadModel(await saveModel(model));
    expect(loaded.config).toEqual(model.config);
    expect(gap(await loaded.generate(options), await model.generate(options))).toBe(0);
  });

  test.each(Object.keys(shapes ?? {}))('reads its %s', async (name) => {
    const drawn = await model.generate(options);
    const other = { ...condition, [name]: tensors('other')[name] };
    expect(gap(await model.generate({ ...options, condition: other }), drawn)).toBeGreaterThan(0);
  });

  test('samples with every sampler and edits, leaving no tensor', async () => {
    const mask = tf.ones(config.inputShape.slice(0, -1));
    const before = tf.memory().numTensors;
    const calls = [
      // These two are defined on discrete timesteps alone.
      ...samplerNames()
        .filter((name) => model.schedule.numTimesteps || !['pndm', 'lcm'].includes(name))
        .map((sampler) => () => model.generate({ ...options, sampler, steps: 4, nSamples: 2 })),
      () => imageToImage(model, samples, options),
      () => inpaint(model, samples, mask, options),
      () => interpolate(model, samples, samples, { condition, steps: 2, iterations: 1, frames: 2 }),
      () => invert(model, samples, { condition, steps: 2, iterations: 1 }),
    ];
    for (const call of calls) {
      const result = await call();
      expect(result.dataSync().every(Number.isFinite)).toBe(true);
      result.dispose();
    }
    expect(tf.memory().numTensors).toBe(before);
  });
});

test('a sequence learns to follow its picture', async () => {
  // The picture is bright on the left or on the right, and the sequence is then high or low.
  const photo = tf.tensor([1, -1, -1, 1], [2, 1, 2, 1]);
  const goal = tf.tensor([0.5, 0.5, -0.5, -0.5], [2, 2, 1]);
  const model = createModel({
    inputShape: [2, 1],
    type: 'flow',
    predictionType: 'sample',
    labelDropout: 0,
    backbone: { ...dit, hiddenSize: 16 },
    conditions: { photo: { ...image(1, 2, 1), patchSize: 1 } },
  });
  const trainer = new DiffusionTrainer(model, { learningRate: 2e-2, warmupSteps: 5, emaDecay: 0 });
  await trainer.fit(await fromTensors(goal, { condition: { photo } }), { steps: 150, batchSize: 8 });
  expect(gap(await model.generate({ condition: { photo }, steps: 4 }), goal)).toBeLessThan(0.15);
});

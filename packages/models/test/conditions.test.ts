import { layers, registerBackbone } from '@langevin/backbones';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { copyModel, createModel, loadModel, saveModel } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import { expect, test } from 'vitest';
import * as z from 'zod';

await useBackend(wasm({ threads: 1 }));

/** What the network was given in its last pass. */
let seen = {};
registerBackbone({
  type: 'watcher',
  schema: z.strictObject({}),
  conditions: ['vector', 'sequence', 'control'],
  build(_, { inputShape, outChannels }, scope) {
    const mix = layers.linear(scope, inputShape.at(-1), outChannels);
    return (x, pass) => {
      const tensors = Object.entries({ x, ...pass.tensors });
      seen = Object.fromEntries(tensors.map(([name, tensor]) => [name, tensor.arraySync()]));
      return mix(x, pass);
    };
  },
});
const watched = (conditions, keys = {}) =>
  createModel({ inputShape: [1, 1, 1], backbone: { type: 'watcher' }, conditions, ...keys });
const [x, pixel] = [tf.zeros([1, 1, 1, 1]), { type: 'image', shape: [1, 1, 1] }];

test('conditions of one form are joined in the order of their names, and one that the backbone names stays apart', () => {
  const model = watched({
    second: pixel,
    first: pixel,
    control: pixel,
    style: { type: 'class', numClasses: 3 },
    place: { type: 'vector', length: 1 },
    words: { type: 'sequence', width: 1 },
    notes: { type: 'sequence', width: 2 },
  });
  model.predict(x, 1, undefined, {
    first: tf.fill(x.shape, 1),
    second: tf.fill(x.shape, 2),
    control: tf.fill(x.shape, 3),
    style: tf.tensor([[1]]),
    place: tf.tensor([[4]]),
    words: tf.tensor([[[5], [6]]]),
    wordsMask: tf.tensor([[1, 0]]),
    notes: tf.tensor([[[7, 8]]]),
  });
  expect([seen.x, seen.control, seen.vector, seen.mask].map((each) => each.flat(3))).toEqual([
    [0, 1, 2],
    [3],
    [4, 0, 1, 0],
    [1, 1, 0],
  ]);
  expect(seen.sequence.flat(2)).toEqual([7, 8, 0, 0, 0, 5, 0, 0, 6]);
  model.predict(x, 1, undefined, null);
  expect(new Set(Object.values(seen).flat(5))).toEqual(new Set([0]));
});

/** An encoder whose one token is `gain` times the length of the text. */
function encoderOf(gain) {
  const encoder = {
    config: { name: `/private/times-${gain}`, fingerprint: String(gain), maxTokens: 1 },
    module: {},
    countTokens: () => 1,
    encode: async (texts) => ({
      sequence: tf.tensor(texts.map((text) => [[gain * text.length]])),
      mask: tf.ones([texts.length, 1]),
    }),
    clone: () => encoder,
    dispose() {},
  };
  return encoder;
}

test('two text encoders read the same prompts, and a shared file has the path of neither', async () => {
  const [small, large] = [1, 10].map(encoderOf);
  const text = ({ config }) => ({ type: 'text', width: 1, encoder: config });
  const model = watched({ a: text(small), b: text(large) });
  const options = { prompts: 'cat', negativePrompts: 'ox', guidance: 2, steps: 1 };
  model.useTextEncoder(small);
  await expect(model.generate(options)).rejects.toThrow('needs its text encoder, /private/times-10');
  expect(() => model.useTextEncoder(encoderOf(2))).toThrow('other weights');
  model.useTextEncoder(large);
  for (const each of [model, await copyModel(model)]) {
    await each.generate(options);
    expect(seen.sequence.flat(2)).toEqual([3, 0, 0, 30, 2, 0, 0, 20]);
  }
  const { conditions } = loadModel(await saveModel(model)).config;
  expect([conditions.a.encoder.name, conditions.b.encoder.name]).toEqual(['times-1', 'times-10']);
});

test('a scale of guidance is told to any backbone, in place of a second pass', async () => {
  await watched({ scale: { type: 'guidance', width: 2 } }).generate({ guidance: 1.001, steps: 1 });
  expect(seen.vector).toEqual([[Math.sin(1), Math.cos(1)].map((value) => expect.closeTo(value, 5))]);
});

test.each([
  ['needs a type', () => watched({ edges: { shape: [1, 1, 1] } })],
  ['Did you mean "image"?', () => watched({ edges: { type: 'imag' } })],
  ['model.conditions.edges.shape is missing', () => watched({ edges: { type: 'image' } })],
  ['only with as: "tokens"', () => watched({ edges: { ...pixel, patchSize: 2 } })],
  [
    'only to an input that is an image',
    () => watched({ edges: { ...pixel, as: 'channels' } }, { inputShape: [2] }),
  ],
  ['the mask of "sequence"', () => watched({ sequence: { type: 'sequence', width: 1 }, mask: pixel })],
  ['a larger patchSize', () => watched({ photo: { type: 'image', shape: [60000, 60000, 1], as: 'tokens' } })],
  ['Use inpaint', () => watched({ hole: { type: 'mask' } }).generate()],
  [
    'condition.style has 3, but its classes run from 0 to 2',
    () =>
      watched({ style: { type: 'class', numClasses: 3 } }).generate({
        condition: { style: tf.tensor([[3]]) },
      }),
  ],
  ['has the process "discrete"', () => copyModel(watched({}), { type: 'flow' })],
  ['has no timesteps', () => watched({}, { type: 'flow' }).pSample(x, 0.5)],
])('the refusal says %s', async (message, call) => {
  await expect((async () => call())()).rejects.toThrow(message);
});

import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { loadTextEncoder } from '@langevin/text/node';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import { reference } from './reference.js';

const { folderOf, run, expected } = reference('language_models.py');
const texts = [
  "A cat's  RED ball,\n\n1234 times!",
  '',
  'Crème brûlée, cafe\u0301 猫 🐈 {{ 1 + 1 }} <|im_end|>',
  'the red dog is on a blue cat, '.repeat(20),
];
const CASES = {
  'Qwen3 as klein reads it': {
    hiddenStates: [1, 2, 3],
    chat: { enable_thinking: false },
    attendsToPadding: true,
  },
  'Qwen3 as Z-Image reads it': { hiddenStates: [-2], chat: { enable_thinking: true } },
  "Qwen3's first and last states": { hiddenStates: [4, 0], chat: {} },
  SmolLM2: {
    published: 'HuggingFaceTB/SmolLM2-135M-Instruct',
    hiddenStates: [9, 18, -2, -1],
    chat: {},
    attendsToPadding: true,
  },
};
const TOKENS = 72;

beforeAll(async () => {
  await useBackend(wasm());
  run(
    Object.fromEntries(Object.entries(CASES).map(([name, job]) => [name, { ...job, texts, tokens: TOKENS }])),
  );
});

test.each(Object.entries(CASES))(
  "the hidden states of %s are transformers'",
  async (name, { published, ...reading }) => {
    const loaded = await loadTextEncoder(published ?? folderOf(name));
    const { sequence, mask } = await loaded.clone(reading).encode(texts, { tokens: TOKENS });
    expect(mask.arraySync()).toEqual(expected(name, 'mask').arraySync());
    // A real model has a few huge activations, so each token's state is held against its own length.
    const lengths = (states) => tf.sqrt(tf.sum(tf.square(tf.reshape(states, [-1, loaded.width])), 1));
    const theirs = expected(name, 'sequence');
    const error = tf
      .max(tf.div(lengths(tf.sub(sequence, theirs)), tf.add(lengths(theirs), 1e-9)))
      .arraySync();
    console.log(`${name}: the largest relative error of a token is ${error.toExponential(1)}`);
    expect(error).toBeLessThan(1e-4);
  },
);

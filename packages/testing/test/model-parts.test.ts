import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { createModel, registerCodec, registerConditioner } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import { describe, expect, test } from 'vitest';
import * as z from 'zod';
import { codecChecks, conditionerChecks } from '../src/model-part-checks.js';

await useBackend(wasm({ threads: 1 }));
const setting = { inputShape: [4, 4, 1], backbone: { hiddenDims: [4], midAttention: false } };

describe.each([
  ['autoencoder', codecChecks({ type: 'autoencoder', encoder: { hiddenDims: [4, 4] } }, setting)],
  ['image as a vector', conditionerChecks({ type: 'image', shape: [2, 2, 1], as: 'vector' }, setting)],
  [
    'class',
    conditionerChecks({ type: 'class', numClasses: 3 }, { ...setting, tensor: () => tf.tensor([[2], [0]]) }),
  ],
])('%s', (_, checks) => test.each(checks)('$name', ({ run }) => run()));

async function failures(checks) {
  const failed = [];
  for (const { name, run } of checks) await run().catch(() => failed.push(name));
  return failed;
}

test('a codec that mixes its batch fails', async () => {
  registerCodec({
    type: 'centred',
    schema: z.strictObject({}),
    build: () => ({
      latentShapeFor: (shape) => shape,
      encode: (x) => tf.sub(x, tf.mean(x)),
      decode: (x) => x,
    }),
  });
  expect(await failures(codecChecks({ type: 'centred' }, setting))).toEqual([
    'a sample does not depend on its batch',
  ]);
});

test('a conditioner that lets a dropped condition through fails', async () => {
  registerConditioner({
    type: 'leaky',
    schema: z.strictObject({}),
    build: () => ({ takes: [2], none: (made) => made }),
  });
  expect(await failures(conditionerChecks({ type: 'leaky' }, setting))).toEqual([
    'a dropped condition leaves no trace',
  ]);
});

test('a codec whose decoding does not undo its encoding fails', async () => {
  const doubled = (x) => tf.mul(x, 2);
  registerCodec({
    type: 'doubling',
    schema: z.strictObject({}),
    build: () => ({ latentShapeFor: (shape) => shape, encode: doubled, decode: doubled }),
  });
  expect(await failures(codecChecks({ type: 'doubling' }, setting))).toEqual([
    'decoding undoes encoding, if it has no weights to learn',
  ]);
  expect(() => createModel({ inputShape: [2], codec: { type: 'doubling', gain: 1 } })).toThrow(
    'unknown key "gain"',
  );
});

test('a conditioner that makes another shape than it says is named', async () => {
  registerConditioner({
    type: 'mistaken',
    schema: z.strictObject({ gain: z.number().default(1) }),
    build: () => ({ takes: [2], makes: [3] }),
  });
  const config = (keys) => ({ inputShape: [2], conditions: { hint: { type: 'mistaken', ...keys } } });
  await expect(createModel(config({})).generate({ condition: { hint: tf.zeros([1, 2]) } })).rejects.toThrow(
    /conditioner of "hint" .*`makes`/,
  );
  expect(() => createModel(config({ gian: 2 }))).toThrow('hint: unknown key "gian". Choose from: gain.');
});

import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { loadTextEncoder } from '@langevin/text';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, describe, expect, test } from 'vitest';
import { FAMILIES, tinyEncoder } from './tiny.js';

beforeAll(() => useBackend(wasm({ threads: 1 })));

async function encode(encoder, texts, options = {}) {
  const { sequence, mask } = await encoder.encode(texts, options);
  const arrays = { rows: sequence.arraySync(), mask: mask.arraySync() };
  tf.dispose([sequence, mask]);
  return arrays;
}

function gap(a, b) {
  const [left, right] = [a.flat(2), b.flat(2)];
  expect(left).toHaveLength(right.length);
  return Math.max(...left.map((value, index) => Math.abs(value - right[index])));
}

describe.each(FAMILIES)('%s', (family) => {
  const specials = family === 't5' ? 1 : 2;

  test("a text's rows depend neither on its batch nor on the padding", async () => {
    const encoder = await loadTextEncoder(tinyEncoder(family));
    const alone = await encode(encoder, ['cat']);
    // Enough texts for several runs of the network.
    const texts = [...Array(70).fill('a rather long sentence'), 'cat'];
    const { rows, mask } = await encode(encoder, texts, { tokens: 20 });
    const length = 3 + specials;
    expect(mask[70]).toEqual([...Array(length).fill(1), ...Array(20 - length).fill(0)]);
    expect(gap(rows[70].slice(0, length), alone.rows[0])).toBeLessThan(1e-5);
    expect(gap(rows[0].slice(0, length), alone.rows[0])).toBeGreaterThan(0.01);
    const padding = rows[70].slice(length).flat();
    expect(padding.every((value) => value === 0)).toBe(family !== 'clip');
  });

  test('a long text is cut, and keeps its end token', async () => {
    const encoder = await loadTextEncoder(tinyEncoder(family));
    const long = 'a b c '.repeat(20);
    expect(encoder.countTokens(long)).toBe(60 + specials);
    expect((await encode(encoder, [long])).mask).toEqual([Array(20).fill(1)]);
    expect(await encode(encoder, [long], { tokens: 2 + specials })).toEqual(await encode(encoder, ['a b']));
  });

  test.each(['float16', 'bfloat16'])(
    '%s weights take half the memory, and give nearly the same rows',
    async (dtype) => {
      const results = [];
      for (const files of [tinyEncoder(family), tinyEncoder(family, { dtype })]) {
        const { numBytes } = tf.memory();
        const encoder = await loadTextEncoder(files);
        results.push({ bytes: tf.memory().numBytes - numBytes, ...(await encode(encoder, ['a cat'])) });
      }
      expect(results[1].bytes).toBe(results[0].bytes / 2);
      expect(gap(results[1].rows, results[0].rows)).toBeLessThan(dtype === 'float16' ? 0.01 : 0.1);
    },
  );

  test('nothing leaks or falls back to tfjs, and a clone shares and outlives its source', async () => {
    const before = tf.memory().numTensors;
    const fallbacks = { ...tf.backend().fallbacks };
    const encoder = await loadTextEncoder(tinyEncoder(family, { dtype: 'float16' }));
    const expected = await encode(encoder, ['a cat', ''], { tokens: 20 });
    const { numBytes } = tf.memory();
    const clone = encoder.clone();
    expect(tf.memory().numBytes).toBe(numBytes);
    const pending = encode(encoder, ['a cat', ''], { tokens: 20 });
    encoder.dispose();
    expect(await pending).toEqual(expected);
    await expect(encoder.encode(['a'])).rejects.toThrow(/disposed/);
    expect(await encode(clone, ['a cat', ''], { tokens: 20 })).toEqual(expected);

    const controller = new AbortController();
    setImmediate(() => setImmediate(() => controller.abort()));
    await expect(clone.encode(['a'], { signal: controller.signal })).rejects.toThrow(/aborted/);
    clone.dispose();
    expect(tf.memory().numTensors).toBe(before);
    expect(tf.backend().fallbacks).toEqual(fallbacks);
  });
});

test('an adapter acts as a change of its weight would, on that encoder and its later clones alone', async () => {
  const name = 'encoder.layers.0.self_attn.v_proj.weight';
  const encoder = await loadTextEncoder(tinyEncoder('clip'));
  const [earlier, plain] = [encoder.clone(), await encode(encoder, ['a cat'])];
  encoder.module.rebase({
    isFrozen: () => true,
    adapters: new Map([[name, { rank: 1, scale: 1 }]]),
    valuesOf: ({ size }) => new Float32Array(size).fill(0.5),
  });
  const edit = (tensors) => ({
    ...tensors,
    [name]: { ...tensors[name], values: tensors[name].values.map((w) => w + 0.25) },
  });
  const { rows } = await encode(await loadTextEncoder(tinyEncoder('clip', { edit })), ['a cat']);
  expect(gap(rows, plain.rows)).toBeGreaterThan(0.01);
  for (const adapted of [encoder, encoder.clone()])
    expect(gap((await encode(adapted, ['a cat'])).rows, rows)).toBeLessThan(1e-5);
  expect(await encode(earlier, ['a cat'])).toEqual(plain);
});

test.each([
  ['a cat', {}, /texts is "a cat": expected a list/],
  [[], {}, /texts is \[\]: needs at least 1/],
  [['a', 3], {}, /texts\[1\] is 3: expected a string/],
  [['a'], { tokens: 21 }, /tokens is 21: must be at most 20/],
  [['a'], { tokens: 1 }, /tokens is 1: must be at least 2/],
  [['a'], { token: 8 }, /unknown key "token".*"tokens"/],
])('encode refuses %j with %j', async (texts, options, message) => {
  const encoder = await loadTextEncoder(tinyEncoder('bert'));
  await expect(encoder.encode(texts, options)).rejects.toThrow(message);
});

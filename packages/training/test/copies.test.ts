import { normalValues, randomKey, useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { fromTensors } from '@langevin/data';
import { copyShare, evaluate, kernelDistance } from '@langevin/training/metrics';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';

beforeAll(() => useBackend(wasm({ threads: 1 })));

const noise = (count, seed, size) =>
  tf.tensor(
    normalValues(randomKey(seed), count * 12 * 12 * 3).map((z) => size * z),
    [count, 12, 12, 3],
  );
const pictures = () => noise(8, 0, 0.2);
const repeated = (times) => tf.concat(new Array(times).fill(pictures()));
/** Eight rough copies and eight new pictures. */
const samplesOf = (copies) => tf.concat([tf.add(copies, noise(8, 1, 0.05)), noise(8, 2, 0.2)]);

test.each([
  ['once', () => pictures()],
  ['6 times', () => repeated(6)],
  ['40 times, each a little different', () => tf.add(repeated(40), noise(320, 3, 0.02))],
  ['6 times, and 6 times mirrored', () => tf.concat([repeated(6), tf.reverse(repeated(6), 2)])],
])('copies, plain or mirrored, are found where the data has each picture %s', async (_, images) => {
  const data = await fromTensors(images());
  for (const copies of [pictures(), tf.reverse(pictures(), 2)])
    expect(await copyShare(samplesOf(copies), data)).toBe(0.5);
});

test('a copy that training has moved is found', async () => {
  const moved = tf.gather(tf.reverse(pictures(), 2), [0, 0, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9], 1);
  expect(await copyShare(samplesOf(moved), await fromTensors(repeated(3)), { shift: 2 })).toBe(0.5);
});

test('a copy with another fine texture is found through a blur', async () => {
  const soft = (images) => tf.image.resizeBilinear(tf.slice(images, 0, [-1, 3, 3]), [12, 12]);
  const checks = tf.tensor(
    Array.from({ length: 144 }, (_, at) => 0.1 * (-1) ** (at + Math.floor(at / 12))),
    [12, 12, 1],
  );
  const samples = tf.add(soft(tf.concat([pictures(), noise(8, 2, 0.2)])), checks);
  const data = await fromTensors(soft(pictures()));
  expect([await copyShare(samples, data), await copyShare(samples, data, { blur: 1 })]).toEqual([0, 0.5]);
});

test('a copy that training has enlarged is found', async () => {
  const large = (seed) => tf.image.resizeBilinear(noise(8, seed, 0.4), [48, 48]);
  const parts = tf.image.resizeBilinear(tf.slice(large(0), [0, 7, 2], [-1, 37, 37]), [48, 48]);
  const [samples, data] = [tf.concat([parts, large(2)]), await fromTensors(large(0))];
  expect([await copyShare(samples, data), await copyShare(samples, data, { zoom: 1.4 })]).toEqual([0, 0.5]);
});

test('too many features are refused', async () => {
  const features = { name: 'wide', extract: (images) => tf.zeros([images.shape[0], 4097]) };
  await expect(evaluate(pictures(), await fromTensors(pictures()), { features })).rejects.toThrow(
    'limit is 4096',
  );
});

test('many samples are compared in blocks that estimate the whole, though they come sorted', async () => {
  const line = (count, seed) => [...normalValues(randomKey(seed), count)].sort((a, b) => a - b);
  const [drawn, real] = [line(4100, 0).map((z) => [z / 8 + 0.5]), line(200, 1).map((z) => [z / 8])];
  const steps = [];
  const result = await evaluate(tf.tensor(drawn), await fromTensors(tf.tensor(real)), {
    onProgress: ({ step, steps: total }) => steps.push(step / total),
  });
  expect(result.kernelDistance / kernelDistance(drawn, real)).toBeCloseTo(1, 2);
  expect([steps.at(-1), steps.at(-2) > 0.9]).toEqual([1, true]);
});

test('samples that are not finite are refused', async () => {
  const data = await fromTensors(pictures());
  await expect(copyShare(tf.fill([1, 12, 12, 3], Number.NaN), data)).rejects.toThrow('not all finite');
});

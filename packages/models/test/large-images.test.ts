import { normalNoise, useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { Autoencoder } from '@langevin/models';
import { sampleKeys } from '@langevin/samplers/solver';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, describe, expect, test } from 'vitest';
import { AMPLE, inRoom } from './room.js';
import { largestGap } from './tiny.js';

beforeAll(() => useBackend(wasm({ threads: 1 })));

const KB = 2 ** 10;
const build = (encoder, decoder = {}) => new Autoencoder({ inputShape: [8, 8, 3], encoder, decoder });

/** Rows of different means and deviations, so that no tile has the statistics of the picture. */
function uneven(count, shape) {
  const ramp = tf.reshape(tf.linspace(-1, 2, shape[0]), [shape[0], 1, 1]);
  return tf.add(tf.mul(normalNoise(sampleKeys(0, count), shape), ramp), ramp);
}

/** Runs `job` in little room, and counts the products of its convolutions. */
async function measured(room, job) {
  const before = tf.memory().numTensors;
  const { result: profile, peak } = await inRoom(room, () => tf.profile(job));
  expect(tf.memory().numTensors).toBe(before + 1);
  const convolutions = profile.kernels.filter(({ name }) => /Conv/.test(name));
  const work = convolutions.reduce(
    (sum, { inputShapes, outputShapes }) =>
      sum + tf.util.sizeFromShape([...outputShapes[0], ...inputShapes[1].slice(0, 3)]),
    0,
  );
  return { result: profile.result, peak, work, calls: convolutions.length };
}

const halvesOf = (autoencoder, variation) => ({
  decode: (latents) => autoencoder.decode(latents, undefined, variation),
  encode: (images) =>
    tf.tidy(() => tf.concat(Object.values(autoencoder.encode(images, undefined, variation)), 3)),
});

const KL = { hiddenDims: [8, 16, 16], normGroups: 4 };

describe.each([
  ['KL', KL],
  ['tiny', { hiddenDims: [8, 8, 8], tinyBlocks: { encoder: [1, 2, 1], decoder: [1, 2, 1] } }],
  ['plain', { hiddenDims: [8, 12, 16], plainBlocks: { encoder: [0, 1, 2], decoder: [2, 1, 0] } }],
])('the %s autoencoder', (_, encoder) => {
  test.each([
    ['decode', 2, [7, 5, 4]],
    ['encode', 2, [28, 20, 3]],
    ['decode', 1, [1, 17, 4]],
    ['encode', 1, [68, 4, 3]],
  ])('can %s %i of %j in tiles as it does whole', async (half, count, shape) => {
    const [run, x] = [halvesOf(build(encoder))[half], uneven(count, shape)];
    const whole = await measured(AMPLE, () => run(x));
    for (const room of [Math.min(whole.peak / count / 2, 60 * KB), whole.peak / count]) {
      const tiled = await measured(room, () => run(x));
      expect(tiled.calls).toBeGreaterThan(count * whole.calls);
      expect(tiled.result.shape).toEqual(whole.result.shape);
      expect(largestGap(tiled.result, whole.result)).toBeLessThan(1e-4);
    }
    expect(largestGap(whole.result, 0)).toBeGreaterThan(0.1);
  });

  test.each([
    ['decode', [4, 6, 4]],
    ['encode', [28, 12, 3]],
  ])('can %s %j in tiles that wrap around', async (half, shape) => {
    const [run, x] = [halvesOf(build(encoder), { wraps: true })[half], uneven(1, shape)];
    const whole = await measured(AMPLE, () => run(x));
    const tiled = await measured(whole.peak / 2, () => run(x));
    expect(tiled.calls).toBeGreaterThan(whole.calls);
    expect(largestGap(tiled.result, whole.result)).toBeLessThan(1e-4);
  });
});

test.each([
  ['decode', [96, 16, 4]],
  ['encode', [384, 64, 3]],
])(
  'to %s in less room takes no more than that room, and more work only when it must',
  async (half, shape) => {
    const [run, x] = [halvesOf(build(KL))[half], uneven(1, shape)];
    const whole = await measured(AMPLE, () => run(x));
    const [roomy, tight] = [await measured(2300 * KB, () => run(x)), await measured(1400 * KB, () => run(x))];
    expect(whole.peak).toBeGreaterThan(2300 * KB);
    expect([roomy.peak < 2300 * KB, tight.peak < 1400 * KB]).toEqual([true, true]);
    expect(roomy.work).toBe(whole.work);
    expect(tight.work / whole.work).toSatisfy((ratio) => ratio > 1 && ratio < 2.5);
    expect(largestGap(tight.result, whole.result)).toBeLessThan(1e-4);
  },
);

test('small pictures go through whole, as many at a time as fit, and do not change', async () => {
  const [autoencoder, latents] = [build(KL), uneven(23, [4, 4, 4])];
  const all = await measured(AMPLE, () => autoencoder.decode(latents));
  const some = await measured(700 * KB, () => autoencoder.decode(latents));
  expect([all.peak > 700 * KB, some.peak < 700 * KB, some.calls / all.calls]).toEqual([true, true, 5]);
  expect(largestGap(some.result, all.result)).toBe(0);
});

test('a gradient passes through a picture that would otherwise be tiled', async () => {
  const [autoencoder, latents] = [build(KL), uneven(1, [6, 6, 4])];
  const gradient = () => tf.grad((x) => tf.sum(autoencoder.decode(x)))(latents);
  const [tight, ample] = [await inRoom(30 * KB, gradient), await inRoom(AMPLE, gradient)];
  expect([largestGap(tight.result, ample.result), largestGap(ample.result, 0) > 0]).toEqual([0, true]);
});

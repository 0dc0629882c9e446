import { normalNoise, useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { Autoencoder } from '@langevin/models';
import { sampleKeys } from '@langevin/samplers/solver';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';

beforeAll(() => useBackend(wasm({ threads: 1 })));

const largestGap = (a, b) => tf.tidy(() => tf.max(tf.abs(tf.sub(a, b))).arraySync());

test('a large image decodes in bands as it does whole, and no activation is ever whole', async () => {
  const autoencoder = new Autoencoder({
    inputShape: [8, 8, 3],
    encoder: { hiddenDims: [16, 32, 32], midAttention: false },
  });
  // Rows of different means, so that no band has the statistics of the image.
  const latents = tf.add(
    normalNoise(sampleKeys(0, 1), [301, 64, 4]),
    tf.reshape(tf.linspace(-3, 3, 301), [301, 1, 1]),
  );
  const before = tf.memory().numTensors;
  const banded = await tf.profile(() => autoencoder.decode(latents));
  expect(tf.memory().numTensors).toBe(before + 1);
  // Under a gradient it is decoded whole.
  let whole = tf.scalar(0);
  tf.grad((x) => {
    whole = tf.keep(autoencoder.decode(latents));
    return tf.square(x);
  })(tf.scalar(0));
  expect(banded.result.shape).toEqual([1, 1204, 256, 3]);
  expect(largestGap(banded.result, whole)).toBeLessThan(1e-4);
  expect(largestGap(whole, 0)).toBeGreaterThan(0.5);
  const sizes = banded.kernels.flatMap(({ outputShapes }) =>
    outputShapes.map((shape) => tf.util.sizeFromShape(shape)),
  );
  expect(Math.max(...sizes)).toBeLessThan((1204 * 256 * 32) / 4);
});

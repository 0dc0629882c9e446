import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { loadPhotoAutoencoder } from '@langevin/photos/node';
import * as tf from '@tensorflow/tfjs-core';
import { expect, onTestFinished, test, vi } from 'vitest';

test('in little memory the shipped autoencoder gives a picture back as it does in plenty', async () => {
  await useBackend(wasm({ threads: 1 }));
  const autoencoder = await loadPhotoAutoencoder();
  const waves = (length, turns) => tf.sin(tf.linspace(0, turns, length));
  const image = tf.mul(tf.reshape(waves(92, 9), [1, 92, 1, 1]), tf.reshape(waves(44 * 3, 7), [1, 1, 44, 3]));
  const roundTrip = () => tf.profile(() => autoencoder.decode(autoencoder.encode(image).mean));
  const whole = { ...(await roundTrip()) };
  vi.stubEnv('LANGEVIN_MEMORY', `${tf.memory().heapBytesInUse / 2 ** 20 + 4}MB`);
  onTestFinished(() => vi.unstubAllEnvs());
  const tiled = await roundTrip();
  const gap = (a, b) => tf.max(tf.abs(tf.sub(a, b))).arraySync();
  expect(gap(whole.result, image)).toBeLessThan(0.2);
  expect(gap(tiled.result, whole.result)).toBeLessThan(1e-4);
  expect(tiled.kernels.length).toBeGreaterThan(10 * whole.kernels.length);
});

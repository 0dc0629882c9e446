import '@tensorflow/tfjs-backend-cpu';
import { useBackend } from '@langevin/backend';
import * as tf from '@tensorflow/tfjs-core';
import { expect, test } from 'vitest';

const broken = { name: 'broken', start: () => Promise.reject(new Error('No device.')) };
const plain = { name: 'plain', start: async () => ({ tfjsName: 'cpu', device: 'JavaScript' }) };

test('takes the first backend that starts, and says why not the others', async () => {
  expect(await useBackend(broken, plain)).toEqual({
    name: 'plain',
    device: 'JavaScript',
    skipped: [{ name: 'broken', reason: 'No device.' }],
  });
  expect(tf.getBackend()).toBe('cpu');
});

test('gives every reason when none starts', async () => {
  await expect(useBackend(broken)).rejects.toThrow('broken: No device.');
  await expect(useBackend('wasm')).rejects.toThrow('useBackend(wasm())');
});

import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { loadFeatureNetwork } from '@langevin/photos/node';
import * as tf from '@tensorflow/tfjs-core';
import { expect, test } from 'vitest';
import { reference, relativeError } from './reference.js';

const { folderOf, run, expected } = reference('resnet.py');

test("the feature network's stages are those of transformers' ResNet, and nothing leaks", async () => {
  await useBackend(wasm());
  run({ resnet: { shape: [2, 48, 80, 3] } });
  const images = expected('resnet', 'images');
  const { numTensors } = tf.memory();
  const network = await loadFeatureNetwork(folderOf('resnet'));
  const maps = tf.tidy(() => network.maps(images));
  network.dispose();
  expect(tf.memory().numTensors).toBe(numTensors + 5);
  for (const stage of [1, 2, 3, 4])
    expect(relativeError(maps[stage], expected('resnet', `map ${stage}`))).toBeLessThan(1e-4);
});

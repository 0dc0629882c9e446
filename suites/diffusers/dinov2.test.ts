// LANGEVIN_DINOV2=facebook/dinov2-small puts published weights in place of tiny random ones.
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { loadDinov2 } from '@langevin/diffusers/node';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import { reference, relativeError } from './reference.js';

const { folderOf, run, expected } = reference('dinov2.py');
const images = { colour: [9, 32, 32, 3], grey: [1, 28, 20, 1], large: [1, 300, 250, 3] };
const published = process.env.LANGEVIN_DINOV2;

beforeAll(async () => {
  await useBackend(wasm());
  run({ dinov2: { images, published } });
});

test.each(Object.keys(images))(
  "the features of %s images are transformers', and nothing leaks",
  async (name) => {
    const [input, features] = [name, `${name} features`].map((key) => expected('dinov2', key));
    const { numTensors } = tf.memory();
    const dinov2 = await loadDinov2(published ?? folderOf('dinov2'));
    const ours = await dinov2.extract(input);
    dinov2.dispose();
    expect(tf.memory().numTensors).toBe(numTensors + 1);
    expect(relativeError(ours, features)).toBeLessThan(1e-4);
  },
);

import { normalValues, randomKey } from '@langevin/backend';
import { fromTensors } from '@langevin/data';
import { createModel } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';

export const tinyModel = (config = {}) =>
  createModel({
    inputShape: [4, 4, 1],
    numClasses: 2,
    backbone: { hiddenDims: [4, 8], dropout: 0.1 },
    ...config,
  });

/** Class 0 is about −0.5 everywhere, and class 1 about 0.5. */
export function twoGreys(count = 10, size = 4, seed = 0) {
  const labels = Array.from({ length: count }, (_, index) => index % 2);
  const pixels = size * size;
  const values = normalValues(randomKey(seed), count * pixels).map(
    (z, index) => 0.05 * z + labels[Math.floor(index / pixels)] - 0.5,
  );
  return { images: tf.tensor(values, [count, size, size, 1]), labels };
}

export async function tinyData(...options) {
  const { images, labels } = twoGreys(...options);
  const data = await fromTensors(images, { labels, classNames: ['dark', 'light'] });
  images.dispose();
  return data;
}

export const weightsOf = (model) => model.network.weights.flat.dataSync();

export function relativeGap(actual, expected) {
  const norm = (values) => Math.sqrt(values.reduce((sum, value) => sum + value * value, 0));
  return norm([...actual].map((value, index) => value - expected[index])) / norm([...expected]);
}

import { normalNoise, randomKey, splitKey } from '@langevin/backend';
import * as tf from '@tensorflow/tfjs-core';

export const TINY = { inputShape: [6, 4, 1], numClasses: 2, backbone: { type: 'unet', hiddenDims: [4, 8] } };

export const noiseOf = ([count, ...shape], seed = 0) =>
  normalNoise(
    Array.from({ length: count }, (_, index) => splitKey(randomKey(seed), index)),
    shape,
  );

export const largestGap = (a, b) => tf.tidy(() => tf.max(tf.abs(tf.sub(a, b))).arraySync());

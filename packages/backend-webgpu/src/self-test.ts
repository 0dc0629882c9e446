// A device can open and still fail to compile a shader, or compute nonsense. This finds out before any model is made.
import {
  activate,
  attention,
  consuming,
  conv2d,
  dropout,
  embedding,
  gatedSum,
  groupNorm,
  joinChannels,
  linear,
  modulatedLayerNorm,
  normalNoise,
  randomKey,
  upsample,
  weightedLoss,
} from '@langevin/backend';
import { valueAndGradients } from '@langevin/backend/autodiff';
import { flattenKernel, sumOfSquaresKernel } from '@langevin/backend/kernels';
import * as tf from '@tensorflow/tfjs-core';

/** What `tinyStep` gives on a CPU. A test holds the two together. */
export const EXPECTED = [4.309947, 29.17483];
const TOLERANCE = 1e-3;
const WIDTH = 8;

/** The loss and the squared gradient norm of a tiny network that uses the ops of UNets and transformers. */
export function tinyStep(): tf.Tensor {
  return tf.tidy(() => {
    const shapes = [[1, 4, 4, WIDTH], [3, 3, WIDTH, WIDTH], [WIDTH], [2, WIDTH], [2 * WIDTH, WIDTH]];
    const inputs = shapes.map((shape, seed) => tf.reshape(normalNoise([randomKey(seed)], shape), shape));
    const [images, filter, bias, table, weight] = inputs;
    const { value, gradients } = valueAndGradients(() => {
      const label = embedding(table, [1]);
      const coarse = conv2d(images, filter, { bias, shift: label, stride: 2 });
      const fine = upsample(groupNorm(coarse, bias, bias, { groups: 2, activation: 'silu' }));
      const joined = tf.reshape(joinChannels(fine, images), [1, 16, 2 * WIDTH]);
      const tokens = modulatedLayerNorm(linear(joined, weight, { bias }), label, label);
      const mixed = dropout(activate(attention(tokens, tokens, tokens, 2), 'silu'), 0.25, [randomKey(0)]);
      const target = tf.reshape(images, tokens.shape);
      return weightedLoss(gatedSum(tokens, label, mixed), target, { lossType: 'mse', weights: [1] });
    }, inputs);
    const squaredNorm = sumOfSquaresKernel({ x: flattenKernel({ ...gradients }, {}) }, {});
    return flattenKernel({ 0: value, 1: squaredNorm }, {});
  });
}

/** Rejects unless the backend of this name computes `tinyStep` rightly. The active backend stays as it was. */
export async function expectCorrect(backendName: string): Promise<void> {
  const active = tf.getBackend();
  await tf.setBackend(backendName);
  let results: ArrayLike<number>;
  try {
    results = await consuming(tinyStep(), (both) => both.data());
  } finally {
    if (active) await tf.setBackend(active);
  }
  if (EXPECTED.every((expected, index) => Math.abs(results[index] / expected - 1) < TOLERANCE)) return;
  throw new Error(
    `The GPU computes wrong values: a test gave ${Array.from(results).join(' and ')} for ${EXPECTED.join(' and ')}.`,
  );
}

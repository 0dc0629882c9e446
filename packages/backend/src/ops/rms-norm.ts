// Root mean square normalization (Zhang and Sennrich 2019).
import { expectOptions } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { expectEpsilon } from '../arguments.js';
import { defineKernel } from '../kernel.js';
import { expectShape, expectTensors, headWidthOf } from '../shapes.js';
import { withGradient } from '../tape.js';

/** Each run of as many entries of x as the weight has is one row. */
type Inputs = { x: tf.Tensor; weight: tf.Tensor };
type Attributes = { epsilon: number };

const inverseRms = (rows: tf.Tensor, epsilon: number): tf.Tensor =>
  tf.rsqrt(tf.add(tf.mean(tf.square(rows), 1, true), epsilon));

export const rmsNormKernel = defineKernel('RmsNorm', ({ x, weight }: Inputs, { epsilon }: Attributes) => {
  const rows = tf.reshape(x, [-1, weight.size]);
  return tf.reshape(tf.mul(tf.mul(rows, inverseRms(rows, epsilon)), weight), x.shape);
});

/** Returns the gradients of x and the weight. With x̂ = x/rms and g = dy·weight, dx = (g − x̂·mean(g·x̂))/rms. */
export const rmsNormGradientKernel = defineKernel(
  'RmsNormGradient',
  ({ x, weight, dy }: Inputs & { dy: tf.Tensor }, { epsilon }: Attributes): tf.Tensor[] => {
    const [rows, upstream] = [x, dy].map((each) => tf.reshape(each, [-1, weight.size]));
    const inverse = inverseRms(rows, epsilon);
    const [unit, g] = [tf.mul(rows, inverse), tf.mul(upstream, weight)];
    const dx = tf.mul(tf.sub(g, tf.mul(unit, tf.mean(tf.mul(g, unit), 1, true))), inverse);
    return [tf.reshape(dx, x.shape), tf.sum(tf.mul(upstream, unit), 0)];
  },
);

/**
 * weight·x/√(mean(x²) + epsilon) over the last axis. With `heads`, each head is normalized by itself, as for
 * queries and keys, and all share a weight of one head's width.
 */
export function rmsNorm(
  x: tf.Tensor,
  weight?: tf.Tensor,
  options: { epsilon?: number; heads?: number } = {},
): tf.Tensor {
  expectTensors('rmsNorm', { x });
  expectOptions('rmsNorm', options, ['epsilon', 'heads']);
  const { epsilon = 1e-6, heads = 1 } = options;
  expectEpsilon('rmsNorm', epsilon);
  expectShape('The input of rmsNorm', x, [...x.shape.slice(0, -1), null]);
  const width = headWidthOf('rmsNorm', x, heads);
  if (!weight) return tf.tidy(() => rmsNorm(x, tf.fill([width], 1), options));
  expectShape('The weight of rmsNorm', weight, [width]);
  const inputs = { x, weight };
  const output = rmsNormKernel(inputs, { epsilon });
  return withGradient('rmsNorm', { output, inputs, save: inputs }, (dy, saved) => {
    const [dx, dWeight] = rmsNormGradientKernel({ ...saved, dy }, { epsilon });
    return { x: () => dx, weight: () => dWeight };
  });
}

// What the portable group norm and layer norm share.
import * as tf from '@tensorflow/tfjs-core';

export interface Moments {
  mean: tf.Tensor;
  inverseDeviation: tf.Tensor;
}

export function moments(x: tf.Tensor, axes: number[], epsilon: number): Moments {
  const mean = tf.mean(x, axes, true);
  const variance = tf.mean(tf.square(tf.sub(x, mean)), axes, true);
  return { mean, inverseDeviation: tf.rsqrt(tf.add(variance, epsilon)) };
}

export function standardize(x: tf.Tensor, { mean, inverseDeviation }: Moments): tf.Tensor {
  return tf.mul(tf.sub(x, mean), inverseDeviation);
}

/** dx = (g − mean(g) − x̂·mean(g·x̂)) / deviation, where g is the gradient of the standardized x̂. */
export function standardizeGradient(g: tf.Tensor, unit: tf.Tensor, of: Moments, axes: number[]): tf.Tensor {
  const along = tf.mul(unit, tf.mean(tf.mul(g, unit), axes, true));
  return tf.mul(tf.sub(tf.sub(g, tf.mean(g, axes, true)), along), of.inverseDeviation);
}

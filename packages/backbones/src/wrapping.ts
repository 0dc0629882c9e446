import * as tf from '@tensorflow/tfjs-core';

/** Circular padding: along each of `axes`, each end is padded with what lies at the other. */
export function wrapped(
  x: tf.Tensor,
  axes: readonly number[],
  [before, after]: readonly number[],
): tf.Tensor {
  return tf.tidy(() =>
    axes.reduce((h, axis) => {
      const part = (first: number, count: number): tf.Tensor[] =>
        count > 0 ? [tf.slice(h, [0, 0, 0, 0].with(axis, first), h.shape.with(axis, count))] : [];
      return tf.concat([...part(h.shape[axis] - before, before), h, ...part(0, after)], axis);
    }, x),
  );
}

import type * as tf from '@tensorflow/tfjs-core';

/** Runs `use` on a tensor and disposes of the tensor afterwards, whatever happens. */
export async function consuming<T>(
  tensor: tf.Tensor,
  use: (tensor: tf.Tensor) => T | Promise<T>,
): Promise<T> {
  try {
    return await use(tensor);
  } finally {
    tensor.dispose();
  }
}

import * as tf from '@tensorflow/tfjs-core';

/** A backend whose tensors JavaScript can reach without a copy. */
export interface Lender {
  /** The memory of a float32 tensor, good until the next op. A write changes the tensor and all its views. */
  lend(tensor: tf.TensorInfo): Float32Array;
}

/** Nothing, if the current backend does not lend. */
export function borrowValues(tensor: tf.Tensor): Float32Array | undefined {
  return (tf.backend() as Partial<Lender>).lend?.(tensor);
}

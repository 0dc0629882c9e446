// A network computes with the parts of its weights, which were cut from `flat` before any gradient was asked for.
import type { Weights } from '@langevin/backbones';
import { isRecording } from '@langevin/backend';
import { InputError } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';

/** Records `value` as made from `inputs`, with nothing computed. */
function recordAs(
  value: tf.Tensor,
  inputs: tf.Tensor[],
  gradFunc: (dy: tf.Tensor) => tf.Tensor[],
): tf.Tensor {
  return tf.customGrad(() => ({ value, gradFunc }))(...inputs);
}

function refuseLiveGradient(): never {
  throw new InputError(
    'In eval mode the model computes with its EMA, so network.weights.flat has no gradient. Call model.train() first.',
  );
}

/**
 * Runs `compute` on `weights`, so that both their `flat` and their `tensors` get the gradient. If they stand in for
 * the `live` weights, a gradient for those would be all zeros, and is refused.
 */
export function withFlatGradient<T extends tf.TensorContainer>(
  weights: Weights,
  live: Weights | undefined,
  compute: (weights: Weights) => T,
): T {
  const { flat, tensors } = weights;
  if (!isRecording() || tensors.length === 0) return compute(weights);
  const linked = weights.clone();
  try {
    return tf.tidy(() => {
      const source =
        live && live !== weights
          ? tf.add(flat, recordAs(tf.scalar(0), [live.flat], refuseLiveGradient))
          : flat;
      const sizes = tensors.map(({ size }) => size);
      for (const [index, part] of tf.split(source, sizes).entries())
        recordAs(linked.tensors[index], [tensors[index], part], (dy) => [dy, tf.reshape(dy, [-1])]);
      return compute(linked);
    });
  } finally {
    linked.dispose();
  }
}

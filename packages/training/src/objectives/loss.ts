import type { Conditioning } from '@langevin/backbones';
import { combine } from '@langevin/backend';
import { InputError } from '@langevin/config';
import type { Level } from '@langevin/schedules';
import * as tf from '@tensorflow/tfjs-core';

/** What a loss may read of some samples of a batch. For a latent model the tensors are latents. */
export interface LossTerms {
  /** The network's output, and what it should be under the model's `predictionType`. */
  prediction: tf.Tensor;
  target: tf.Tensor;
  /** The clean samples, and what `prediction` makes of them. */
  x0: tf.Tensor;
  predictedX0: tf.Tensor;
  noisy: tf.Tensor;
  levels: readonly Level[];
  /** The samples' labels and condition, before any is dropped. */
  conditioning: Conditioning;
}

/** Returns a tensor with the batch first, whose mean is minimised, or that mean. It runs inside `tf.tidy`. */
export type Loss = (terms: LossTerms) => tf.Tensor;

/** Σᵢ weights[i]·mean(lossᵢ) over the samples i. */
export function ownLoss(loss: Loss, terms: LossTerms, weights: readonly number[]): tf.Tensor {
  const values = loss(terms);
  if (!(values instanceof tf.Tensor) || (values.shape[0] ?? weights.length) !== weights.length)
    throw new InputError(
      `training.loss must return a scalar, or a tensor with a row for each of the ${weights.length} samples.`,
    );
  if (values.rank > 0)
    return tf.sum(combine([weights, tf.mean(tf.reshape(values, [weights.length, -1]), 1)]));
  if (new Set(weights).size > 1)
    throw new InputError('training.loss returned a scalar, but lossWeighting needs a row for each sample.');
  return tf.mul(values, weights[0] * weights.length);
}

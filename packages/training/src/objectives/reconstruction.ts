// The first stage of a latent model.
import { combine, consuming, normalNoise, weightedLoss } from '@langevin/backend';
import type { Dataset } from '@langevin/data';
import type { Autoencoder } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import { keysOf } from '../step/batch.js';
import type { LossContext, Objective } from './objective.js';

/** The mean squared error of the reconstruction, plus `klWeight` times the mean KL divergence from N(0, 1). */
export function reconstruction(autoencoder: Autoencoder, klWeight: number): Objective {
  const loss = ({ weights, batch }: LossContext): tf.Tensor => {
    const [count] = batch.samples.shape;
    const each = (weight: number): number[] => new Array<number>(count).fill(weight / count);
    const { mean, logVariance } = autoencoder.encode(batch.samples, weights);
    const deviation = tf.exp(combine([0.5, logVariance]));
    const latents = tf.add(mean, tf.mul(deviation, normalNoise(keysOf(batch, 'noise'), mean.shape.slice(1))));
    const decoded = autoencoder.decode(latents, weights);
    const error = weightedLoss(decoded, batch.samples, { lossType: 'mse', weights: each(1) });
    // KL = (μ² + σ² − log σ² − 1)/2 is never negative, so the L1 loss is its mean.
    const spread = combine([1, tf.mul(mean, mean)], [1, tf.mul(deviation, deviation)], [-1, logVariance]);
    const ones = tf.fill(mean.shape, 1, 'float32');
    return tf.add(error, weightedLoss(spread, ones, { lossType: 'l1', weights: each(klWeight / 2) }));
  };
  return { type: 'autoencoder', network: autoencoder.module, loss };
}

const MEASURED_SAMPLES = 256;

/** Batches of samples from all over the dataset. The caller owns them. */
export async function* spreadOver(dataset: Dataset, batchSize: number): AsyncGenerator<tf.Tensor> {
  const count = Math.min(MEASURED_SAMPLES, dataset.size);
  const indices = Array.from({ length: count }, (_, index) => Math.floor((index * dataset.size) / count));
  for (let first = 0; first < count; first += batchSize) {
    const chosen = indices.slice(first, first + batchSize);
    yield tf.tensor((await dataset.read(chosen)).values, [chosen.length, ...dataset.shape]);
  }
}

/** 1 over the deviation of the latents of `batches`, which it disposes of. */
export async function measureLatentScale(
  autoencoder: Autoencoder,
  batches: AsyncIterable<tf.Tensor> | tf.Tensor[],
): Promise<number> {
  let [count, sum, squares] = [0, 0, 0];
  for await (const batch of batches) {
    const latents = await consuming(batch, () => tf.tidy(() => autoencoder.encode(batch).mean));
    for (const value of await consuming(latents, () => latents.data())) {
      count++;
      sum += value;
      squares += value ** 2;
    }
  }
  const variance = squares / count - (sum / count) ** 2;
  return variance > 1e-12 ? variance ** -0.5 : 1;
}

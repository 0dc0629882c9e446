import { consuming, expectShape, permutation, randomKey, yieldToEventLoop } from '@langevin/backend';
import { fields, parseOptions, section } from '@langevin/config';
import type { Dataset } from '@langevin/data';
import * as tf from '@tensorflow/tfjs-core';
import { frechetDistance, kernelDistance, precisionAndRecall } from './distances.js';
import { type Features, randomConvFeatures } from './features.js';

export interface EvaluateOptions {
  features?: Features;
  /** The most real samples to compare with, by default 2,000. */
  maxReal?: number;
  signal?: AbortSignal;
  onProgress?: (progress: { step: number; steps: number }) => void;
}

export interface Evaluation {
  features: string;
  samples: number;
  real: number;
  frechetDistance: number;
  kernelDistance: number;
  precision: number;
  recall: number;
}

const BATCH = 32;

const schema = section({
  features: fields.objectWith<Features>('extract', 'an object with name and extract(samples)').optional(),
  maxReal: fields.count.default(2000),
  signal: fields.signal,
  onProgress: fields.callback<NonNullable<EvaluateOptions['onProgress']>>(),
});

/** Compares samples with a fixed random part of a dataset. */
export async function evaluate(
  samples: tf.Tensor,
  dataset: Dataset,
  options: EvaluateOptions = {},
): Promise<Evaluation> {
  const { features = randomConvFeatures, maxReal, signal, onProgress } = parseOptions(schema, options);
  expectShape('The samples', samples, [null, ...dataset.shape]);
  const chosen = [...permutation(randomKey(0), dataset.size).subarray(0, maxReal)];
  const progress = { step: 0, steps: samples.shape[0] + chosen.length };
  const rowsOf = async (
    total: number,
    batchAt: (first: number, count: number) => Promise<tf.Tensor>,
  ): Promise<number[][]> => {
    const rows: number[][] = [];
    for (let first = 0; first < total; first += BATCH) {
      await yieldToEventLoop(signal);
      const count = Math.min(BATCH, total - first);
      const extracted = await consuming(await batchAt(first, count), (batch) => features.extract(batch));
      await consuming(extracted, async () => {
        expectShape(`The features "${features.name}"`, extracted, [count, null]);
        rows.push(...((await extracted.array()) as number[][]));
      });
      progress.step += count;
      onProgress?.({ ...progress });
    }
    return rows;
  };
  const drawn = await rowsOf(samples.shape[0], async (first, count) => tf.slice(samples, first, count));
  const real = await rowsOf(chosen.length, async (first, count) =>
    tf.tensor((await dataset.read(chosen.slice(first, first + count))).values, [count, ...dataset.shape]),
  );
  return {
    features: features.name,
    samples: drawn.length,
    real: real.length,
    frechetDistance: frechetDistance(drawn, real),
    kernelDistance: kernelDistance(drawn, real),
    ...precisionAndRecall(drawn, real),
  };
}

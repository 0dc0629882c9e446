import { consuming, expectShape, permutation, randomKey, yieldToEventLoop } from '@langevin/backend';
import { fields, InputError, parseOptions, section } from '@langevin/config';
import type { Dataset } from '@langevin/data';
import * as tf from '@tensorflow/tfjs-core';
import { frechetDistance, kernelDistance, precisionAndRecall, type Rows } from './distances.js';
import { type Features, randomConvFeatures } from './features.js';

export interface EvaluateOptions {
  /** What the samples are compared by, by default three fixed random convolutions. */
  features?: Features;
  /** The most real samples to compare with, by default 2,000. */
  maxReal?: number;
  /** Stops the call, which rejects with the signal's reason. */
  signal?: AbortSignal;
  /** Is called as the work goes on, with how much of it is done. */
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
/** The Fréchet distance takes time with the cube of this. */
const MAX_FEATURES = 4096;
/** The figures that compare every pair are averaged over blocks of at most this many, so that their time is linear. */
const BLOCK = 2000;

/** Block `index`, in a cycle, of the fewest equal blocks that `rows` make. */
function blockOf(rows: Rows, index: number): Rows {
  const blocks = Math.ceil(rows.length / BLOCK);
  return rows.filter((_, row) => row % blocks === index % blocks);
}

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
  signal?.throwIfAborted();
  const chosen = [...permutation(randomKey(0), dataset.size).subarray(0, maxReal)];
  const blocks = Math.ceil(Math.max(samples.shape[0], chosen.length) / BLOCK);
  // Comparing a block counts for as much as extracting its features.
  const progress = { step: 0, steps: samples.shape[0] + chosen.length + blocks * BLOCK };
  const advance = async (steps: number): Promise<void> => {
    progress.step += steps;
    onProgress?.({ ...progress });
    await yieldToEventLoop(signal);
  };
  const rowsOf = async (
    total: number,
    batchAt: (first: number, count: number) => Promise<tf.Tensor>,
  ): Promise<number[][]> => {
    const rows: number[][] = [];
    for (let first = 0; first < total; first += BATCH) {
      const count = Math.min(BATCH, total - first);
      const extracted = await consuming(await batchAt(first, count), (batch) => features.extract(batch));
      await consuming(extracted, async () => {
        expectShape(`The features "${features.name}"`, extracted, [count, null]);
        if (extracted.size / count > MAX_FEATURES)
          throw new InputError(
            `The features "${features.name}" have ${extracted.size / count} values a sample, but the limit is ${MAX_FEATURES}. Pool them, or give other features.`,
          );
        rows.push(...((await extracted.array()) as number[][]));
      });
      await advance(count);
    }
    return rows;
  };
  const drawn = await rowsOf(samples.shape[0], async (first, count) => tf.slice(samples, first, count));
  const real = await rowsOf(chosen.length, async (first, count) =>
    tf.tensor((await dataset.read(chosen.slice(first, first + count))).values, [count, ...dataset.shape]),
  );
  // Samples may cycle through their classes, and every block must have them all.
  const mixed = Array.from(permutation(randomKey(1), drawn.length), (row) => drawn[row]);
  const paired = { kernelDistance: 0, precision: 0, recall: 0 };
  for (let block = 0; block < blocks; block++) {
    const [some, others] = [blockOf(mixed, block), blockOf(real, block)];
    paired.kernelDistance += kernelDistance(some, others);
    await advance(BLOCK / 2);
    const { precision, recall } = precisionAndRecall(some, others);
    paired.precision += precision;
    paired.recall += recall;
    await advance(BLOCK / 2);
  }
  return {
    features: features.name,
    samples: drawn.length,
    real: real.length,
    frechetDistance: frechetDistance(drawn, real),
    kernelDistance: paired.kernelDistance / blocks,
    precision: paired.precision / blocks,
    recall: paired.recall / blocks,
  };
}

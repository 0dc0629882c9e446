import { yieldToEventLoop } from '@langevin/backend';
import { fields, parseOptions, section } from '@langevin/config';
import type { Dataset } from '@langevin/data';
import { consuming, type Module } from '@langevin/models/internal';
import * as tf from '@tensorflow/tfjs-core';
import * as z from 'zod';
import type { Objective } from './objective.js';

export interface ValidationOptions {
  /** It bounds the memory, and does not change the result. By default 16. */
  batchSize?: number;
  /** `false` measures the live weights even if there is a moving average. */
  useEma?: boolean;
  signal?: AbortSignal;
}

const schema = section({
  batchSize: fields.count.default(16),
  useEma: z.boolean().default(true),
  signal: fields.signal,
});

/** The mean loss with the whole dataset as one batch at position 0, so each sample always gets the same noise. */
export async function meanLoss(
  objective: Objective,
  module: Module,
  dataset: Dataset,
  useLabels: boolean,
  options: ValidationOptions,
): Promise<number> {
  const { batchSize, useEma, signal } = parseOptions(schema, options);
  const weights = (useEma ? module.samplingWeights : module.weights).clone();
  try {
    let total = 0;
    for (let offset = 0; offset < dataset.size; offset += batchSize) {
      await yieldToEventLoop(signal);
      const indices = Array.from(
        { length: Math.min(batchSize, dataset.size - offset) },
        (_, index) => offset + index,
      );
      const { values, labels } = await dataset.read(indices);
      const loss = tf.tidy(() => {
        const samples = tf.tensor(values, [indices.length, ...dataset.shape]);
        return objective(weights, {
          samples,
          labels: useLabels ? labels : undefined,
          seed: 0,
          position: 0,
          offset,
          batchSize: dataset.size,
          training: false,
        });
      });
      total += (await consuming(loss, () => loss.data()))[0];
    }
    return total;
  } finally {
    weights.dispose();
  }
}

import { consuming, yieldToEventLoop } from '@langevin/backend';
import { fields, parseOptions, section } from '@langevin/config';
import type { Dataset } from '@langevin/data';
import * as tf from '@tensorflow/tfjs-core';
import * as z from 'zod';
import { checkSamples } from './check-data.js';
import { withBatch } from './step/batch.js';
import type { Stage } from './step/stage.js';

export interface ValidationOptions {
  /** It bounds the memory, and does not change the result. By default 16. */
  batchSize?: number;
  /** `false` measures the live weights even if there is a moving average. */
  useEma?: boolean;
  /** `false` gives the timesteps out in the data's order, which suits only data that is shuffled already. */
  shuffle?: boolean;
  /** Stops between two batches, and `validate` rejects with the signal's reason. */
  signal?: AbortSignal;
}

const schema = section({
  batchSize: fields.count.default(16),
  useEma: z.boolean().default(true),
  shuffle: z.boolean().default(true),
  signal: fields.signal,
});

/** In the order of i·φ mod 1, so that any run or stride of the data is spread evenly over the timesteps. */
function scatter(indices: number[]): number[] {
  const place = (index: number): number => ((index * (1 + Math.sqrt(5))) / 2) % 1;
  return indices.toSorted((a, b) => place(a) - place(b));
}

/** The mean loss with the whole dataset as one batch at position 0, so each sample always gets the same noise. */
export async function meanLoss(stage: Stage, dataset: Dataset, options: ValidationOptions): Promise<number> {
  const { batchSize: asked, useEma, shuffle, signal } = parseOptions(schema, options);
  const batchSize = Math.min(asked, stage.samplesThatFit);
  const inOrder = [...Array(dataset.size).keys()];
  const order = shuffle ? scatter(inOrder) : inOrder;
  const weights = (useEma ? stage.network.samplingWeights : stage.network.weights).clone();
  try {
    let total = 0;
    for (let offset = 0; offset < dataset.size; offset += batchSize) {
      await yieldToEventLoop(signal);
      const indices = order.slice(offset, offset + batchSize);
      const place = { seed: 0, position: 0, offset, batchSize: dataset.size, training: false };
      const read = checkSamples(stage.model, await dataset.read(indices));
      const loss = await withBatch(read, dataset.shape, place, (batch) =>
        tf.tidy(() => stage.loss(batch, weights)),
      );
      total += indices.length * (await consuming(loss, () => loss.data()))[0];
    }
    return total / dataset.size;
  } finally {
    weights.dispose();
  }
}

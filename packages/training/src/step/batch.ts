import { Conditioning } from '@langevin/backbones';
import { type Key, randomKey, splitKey } from '@langevin/backend';
import { type Samples, toBatch } from '@langevin/data';
import * as tf from '@tensorflow/tfjs-core';

/** The samples of a step, or the part of them that falls to one pass or one rank. */
export interface Batch {
  samples: tf.Tensor;
  /** What the model's codec makes of the samples, if the data has that ready. */
  latents?: tf.Tensor;
  /** The samples' labels and condition, before any is dropped. */
  conditioning: Conditioning;
  seed: number;
  /** How many samples training had seen before this step. */
  position: number;
  /** The place of the first of these samples in the whole batch. */
  offset: number;
  /** Of the whole batch. */
  batchSize: number;
  /** False in validation, which has no dropout, of activations or of the condition. */
  training: boolean;
}

/** One key a sample. They do not depend on how the batch is cut. */
export function keysOf({ samples, seed, position, offset }: Batch, stream: string): Key[] {
  const key = splitKey(randomKey(seed), stream);
  return Array.from({ length: samples.shape[0] }, (_, index) => splitKey(key, position + offset + index));
}

/** Runs `use` on what a dataset has read, as tensors that last until it is done. */
export async function withBatch<T>(
  read: Samples,
  shape: readonly number[],
  place: Omit<Batch, 'samples' | 'conditioning'>,
  use: (batch: Batch) => T | Promise<T>,
): Promise<T> {
  const { samples, latents, labels, condition } = toBatch(read, shape);
  try {
    return await use({ ...place, samples, latents, conditioning: new Conditioning(labels, condition) });
  } finally {
    tf.dispose([samples, latents, condition]);
  }
}

/** `count` samples from `first` on, as new tensors. */
export function sliceBatch(batch: Batch, first: number, count: number): Batch {
  const { samples, latents, conditioning, offset } = batch;
  return {
    ...batch,
    samples: tf.slice(samples, first, count),
    latents: latents && tf.slice(latents, first, count),
    conditioning: conditioning.slice(first, count),
    offset: offset + first,
  };
}

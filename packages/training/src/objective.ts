import type { Weights } from '@langevin/backbones';
import { type Key, randomKey, splitKey } from '@langevin/backend';
import type { Samples } from '@langevin/data';
import { Conditioning } from '@langevin/guidance';
import * as tf from '@tensorflow/tfjs-core';

/** Some samples of a batch: all of them, or those of one pass or one process. */
export interface Chunk {
  samples: tf.Tensor;
  conditioning: Conditioning;
  seed: number;
  /** How many samples training had seen before this batch. */
  position: number;
  /** The place of the chunk's first sample in the batch. */
  offset: number;
  /** Of the whole batch. */
  batchSize: number;
  /** Without it there is no dropout, of activations or of the condition. */
  training: boolean;
}

/** A chunk's share of the mean loss of its batch, as a scalar. */
export type Objective = (weights: Weights, chunk: Chunk) => tf.Tensor;

/** One key a sample. They do not depend on how the batch is cut into chunks. */
export function keysOf({ samples, seed, position, offset }: Chunk, stream: string): Key[] {
  const key = splitKey(randomKey(seed), stream);
  return Array.from({ length: samples.shape[0] }, (_, index) => splitKey(key, position + offset + index));
}

/** Where a chunk stands in training. */
type Place = Omit<Chunk, 'samples' | 'conditioning'>;

/** Runs `use` on what a dataset has read, as tensors that last until it is done. */
export async function withChunk<T>(
  { values, labels, condition = {} }: Samples,
  shape: readonly number[],
  place: Place,
  use: (chunk: Chunk) => T | Promise<T>,
): Promise<T> {
  const tensors: Record<string, tf.Tensor> = {};
  const samples = tf.tensor(values, [values.length / tf.util.sizeFromShape([...shape]), ...shape]);
  try {
    for (const [name, part] of Object.entries(condition)) tensors[name] = tf.tensor(part.values, part.shape);
    return await use({ ...place, samples, conditioning: new Conditioning(labels, tensors) });
  } finally {
    tf.dispose([samples, tensors]);
  }
}

/** `count` samples of a chunk from `first` on, as new tensors. */
export function sliceChunk(chunk: Chunk, first: number, count: number): Chunk {
  const { samples, conditioning, offset } = chunk;
  return {
    ...chunk,
    samples: tf.slice(samples, first, count),
    conditioning: conditioning.slice(first, count),
    offset: offset + first,
  };
}

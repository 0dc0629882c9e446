import type { Weights } from '@langevin/backbones';
import { type Key, randomKey, splitKey } from '@langevin/backend';
import type { Tensor } from '@tensorflow/tfjs-core';

/** Some samples of a batch: all of them, or those of one pass or one process. */
export interface Chunk {
  samples: Tensor;
  labels?: readonly number[];
  seed: number;
  /** How many samples training had seen before this batch. */
  position: number;
  /** The place of the chunk's first sample in the batch. */
  offset: number;
  /** Of the whole batch. */
  batchSize: number;
  /** Without it there is no dropout, of activations or of labels. */
  training: boolean;
}

/** A chunk's share of the mean loss of its batch, as a scalar. */
export type Objective = (weights: Weights, chunk: Chunk) => Tensor;

/** One key a sample. They do not depend on how the batch is cut into chunks. */
export function keysOf({ samples, seed, position, offset }: Chunk, stream: string): Key[] {
  const key = splitKey(randomKey(seed), stream);
  return Array.from({ length: samples.shape[0] }, (_, index) => splitKey(key, position + offset + index));
}

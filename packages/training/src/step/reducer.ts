import type { Weights } from '@langevin/backbones';
import { borrowValues } from '@langevin/backend/kernels';
import { fields, InputError } from '@langevin/config';
import { fingerprintOf } from '@langevin/data';
import * as tf from '@tensorflow/tfjs-core';

/**
 * Marks a `sum` that is synchronous and keeps nothing of its argument, so it may be lent a backend's own memory.
 * It is on the function, so that a user's wrapper has none. @langevin/distributed sets it.
 */
const BORROWING = Symbol.for('langevin.borrowing');

/** All that a trainer knows of other processes. */
export interface Reducer {
  readonly rank: number;
  readonly size: number;
  /** Replaces `values` with their sum over all ranks, which must be the same on each. */
  sum(values: Float32Array): void | Promise<void>;
}

export const reducerField = fields.objectWith<Reducer>('sum', 'a reducer, as from startMpi').optional();

/** The rows of a batch that fall to this rank. */
export function shareOf(
  batchSize: number,
  { rank, size }: Pick<Reducer, 'rank' | 'size'> = { rank: 0, size: 1 },
): { offset: number; count: number } {
  if (batchSize < size)
    throw new InputError(
      `batchSize is ${batchSize}, which leaves some of the ${size} ranks with no sample. It is the batch of all ranks together.`,
    );
  const [offset, end] = [rank, rank + 1].map((edge) => Math.floor((edge * batchSize) / size));
  return { offset, count: end - offset };
}

/** A new vector: the sum of `flat` over all ranks. It may overwrite `flat`. */
export async function sumOverRanks(reducer: Reducer, flat: tf.Tensor): Promise<tf.Tensor> {
  // A fresh array at every step sets off full garbage collections, and all ranks wait for each one.
  const lent = BORROWING in reducer.sum && borrowValues(flat);
  if (lent) {
    reducer.sum(lent);
    return tf.clone(flat);
  }
  const values = await flat.data<'float32'>();
  await reducer.sum(values);
  return tf.tensor1d(values);
}

/** Frozen weights never travel, so this is all that the ranks learn of each other's. */
export async function frozenFingerprint({ layout }: Weights): Promise<string> {
  const parts: string[] = [];
  for (const [name, frozen] of layout.frozen) {
    const tensor = frozen.read();
    parts.push(name, fingerprintOf(await tensor.data<'float32'>().finally(() => tensor.dispose())));
  }
  return parts.join();
}

/** Refuses, on every rank, if the ranks differ in any of `facts`. Each rank fills in its own row of checksums. */
export async function expectAgreement(reducer: Reducer, facts: Record<string, string>): Promise<void> {
  const names = Object.keys(facts);
  const table = new Float32Array(reducer.size * names.length);
  // 24 bits, which float32 holds exactly.
  table.set(
    Object.values(facts).map((fact) => Number.parseInt(fingerprintOf(fact).slice(0, 6), 16)),
    reducer.rank * names.length,
  );
  await reducer.sum(table);
  const odd = table.findIndex((checksum, at) => checksum !== table[at % names.length]);
  if (odd >= 0)
    throw new InputError(
      `Rank ${Math.floor(odd / names.length)} differs from rank 0 in its ${names[odd % names.length]}.`,
    );
}

/** Rank 0's number on every rank, since clocks differ and devices round differently. */
export async function asRankZero(
  reducer: Reducer | undefined,
  measure: () => number | Promise<number>,
): Promise<number> {
  const value = Float32Array.of(reducer?.rank ? 0 : await measure());
  await reducer?.sum(value);
  return value[0];
}

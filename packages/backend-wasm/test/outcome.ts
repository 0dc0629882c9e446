import * as tf from '@tensorflow/tfjs-core';
import { expect } from 'vitest';
import type { WasmMemoryInfo } from '../src/backend.js';

export interface Outcome {
  shape: number[];
  dtype: tf.DataType;
  values: tf.TypedArray;
}

export const memory = (): tf.MemoryInfo & WasmMemoryInfo => tf.memory() as tf.MemoryInfo & WasmMemoryInfo;

/** Runs `compute` on a backend, and keeps the values but no tensors. */
export async function outcomeOn(backend: string, compute: () => tf.Tensor | tf.Tensor[]): Promise<Outcome[]> {
  await tf.setBackend(backend);
  const tensors = [tf.tidy(compute)].flat();
  const outcomes = tensors.map((tensor) => ({
    shape: tensor.shape,
    dtype: tensor.dtype,
    values: tensor.dataSync(),
  }));
  tf.dispose(tensors);
  return outcomes;
}

/** The tolerance is relative to each tensor's largest entry, or to 1. */
export function expectClose(actual: Outcome[], expected: Outcome[], tolerance = 2e-5): void {
  const layout = ({ shape, dtype }: Outcome): unknown => ({ shape, dtype });
  expect(actual.map(layout)).toEqual(expected.map(layout));
  for (const [output, { values }] of expected.entries()) {
    let [largest, error] = [1, 0];
    for (const [index, value] of values.entries()) {
      largest = Math.max(largest, Math.abs(value));
      error = Math.max(error, Math.abs(value - actual[output].values[index]));
    }
    expect(error / largest, `error of output ${output}`).toBeLessThanOrEqual(tolerance);
  }
}

export function haveSameBits(first: Outcome[], second: Outcome[]): boolean {
  const bytes = ({ values }: Outcome): Buffer =>
    Buffer.from(values.buffer, values.byteOffset, values.byteLength);
  return (
    first.length === second.length &&
    first.every((outcome, index) => bytes(outcome).equals(bytes(second[index])))
  );
}

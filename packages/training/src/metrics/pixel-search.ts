// What the searches of a whole dataset by pixels share.
import { expectShape, yieldToEventLoop } from '@langevin/backend';
import { fields, InputError } from '@langevin/config';
import type { Dataset } from '@langevin/data';
import type { Tensor } from '@tensorflow/tfjs-core';
import type { EvaluateOptions } from './evaluate.js';

const BATCH = 64;

export const searchFields = {
  signal: fields.signal,
  onProgress: fields.callback<NonNullable<EvaluateOptions['onProgress']>>(),
};

function rowsOf(values: Float32Array, count: number): Float32Array[] {
  const length = values.length / count;
  return Array.from({ length: count }, (_, row) => values.subarray(row * length, (row + 1) * length));
}

/** A sample that is not finite is near nothing, and would pass for an original. */
export async function readSamples(samples: Tensor, { shape }: Dataset): Promise<Float32Array[]> {
  expectShape('The samples', samples, [null, ...shape]);
  const values = await samples.data<'float32'>();
  if (!values.every(Number.isFinite)) throw new InputError('The samples are not all finite.');
  return rowsOf(values, samples.shape[0]);
}

/** The dataset in order. `first` is the index of a batch's first image. */
export async function* batchesOf(
  dataset: Dataset,
  { signal, onProgress }: Pick<EvaluateOptions, 'signal' | 'onProgress'>,
): AsyncGenerator<{ first: number; images: Float32Array[] }> {
  for (let first = 0; first < dataset.size; first += BATCH) {
    await yieldToEventLoop(signal);
    const indices = Array.from({ length: Math.min(BATCH, dataset.size - first) }, (_, row) => first + row);
    yield { first, images: rowsOf((await dataset.read(indices)).values, indices.length) };
    onProgress?.({ step: first + indices.length, steps: dataset.size });
  }
}

/** The root mean square difference, or some number above `limit` as soon as it is sure to pass that. */
export function distanceWithin(a: Float32Array, b: Float32Array, limit: number): number {
  const enough = 1.001 * a.length * limit ** 2;
  let sum = 0;
  for (let at = 0; at < a.length && sum <= enough; at++) sum += (a[at] - b[at]) ** 2;
  return Math.sqrt(sum / a.length);
}

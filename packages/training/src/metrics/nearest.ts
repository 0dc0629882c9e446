import { expectShape, yieldToEventLoop } from '@langevin/backend';
import { expectOptions, fields, InputError, parseOptions, section } from '@langevin/config';
import type { Dataset } from '@langevin/data';
import type { Tensor } from '@tensorflow/tfjs-core';
import type { EvaluateOptions } from './evaluate.js';

export interface Neighbour {
  index: number;
  /** The root mean square difference. */
  distance: number;
}

const BATCH = 64;

const schema = section({
  count: fields.count.default(4),
  signal: fields.signal,
  onProgress: fields.callback<NonNullable<EvaluateOptions['onProgress']>>(),
});

/** For each sample, its `count` nearest in the whole dataset by pixels, nearest first. A copy has distance 0. */
export async function nearestNeighbours(
  samples: Tensor,
  dataset: Dataset,
  options: { count?: number } & Pick<EvaluateOptions, 'signal' | 'onProgress'> = {},
): Promise<Neighbour[][]> {
  const { count, signal, onProgress } = parseOptions(schema, options);
  expectShape('The samples', samples, [null, ...dataset.shape]);
  const drawn = await samples.data();
  const length = samples.size / samples.shape[0];
  let nearest: Neighbour[][] = Array.from({ length: samples.shape[0] }, () => []);
  for (let first = 0; first < dataset.size; first += BATCH) {
    await yieldToEventLoop(signal);
    const indices = Array.from({ length: Math.min(BATCH, dataset.size - first) }, (_, row) => first + row);
    const { values } = await dataset.read(indices);
    nearest = nearest.map((best, sample) => {
      // Past this sum, an image cannot be among the nearest.
      const enough = best.length < count ? Infinity : 1.001 * length * best[count - 1].distance ** 2;
      const found = indices.map((index, row) => {
        let sum = 0;
        for (let at = 0; at < length && sum <= enough; at++)
          sum += (drawn[sample * length + at] - values[row * length + at]) ** 2;
        return { index, distance: Math.sqrt(sum / length) };
      });
      return [...best, ...found].sort((a, b) => a.distance - b.distance).slice(0, count);
    });
    onProgress?.({ step: first + indices.length, steps: dataset.size });
  }
  return nearest;
}

const COMPARED = 5;

/**
 * The share of samples that copy an image of the dataset: those that lie under a third as far from their nearest
 * image as from the next five, on average. Yoon et al. 2023 compare with the next alone, which a duplicate would hide.
 */
export async function copyShare(
  samples: Tensor,
  dataset: Dataset,
  options: Pick<EvaluateOptions, 'signal' | 'onProgress'> = {},
): Promise<number> {
  expectOptions('copyShare', options, ['signal', 'onProgress']);
  if (dataset.size < 2) throw new InputError('To tell a copy, the dataset needs at least 2 images.');
  const neighbours = await nearestNeighbours(samples, dataset, { ...options, count: 1 + COMPARED });
  const copies = neighbours.filter(
    ([nearest, ...next]) =>
      3 * nearest.distance <= next.reduce((sum, { distance }) => sum + distance, 0) / next.length,
  );
  return copies.length / neighbours.length;
}

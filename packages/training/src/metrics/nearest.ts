import { expectShape, yieldToEventLoop } from '@langevin/backend';
import { fields, parseOptions, section } from '@langevin/config';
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
      const found = indices.map((index, row) => {
        let sum = 0;
        for (let at = 0; at < length; at++)
          sum += (drawn[sample * length + at] - values[row * length + at]) ** 2;
        return { index, distance: Math.sqrt(sum / length) };
      });
      return [...best, ...found].sort((a, b) => a.distance - b.distance).slice(0, count);
    });
    onProgress?.({ step: first + indices.length, steps: dataset.size });
  }
  return nearest;
}

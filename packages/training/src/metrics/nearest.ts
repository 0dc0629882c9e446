import { fields, parseOptions, section } from '@langevin/config';
import type { Dataset } from '@langevin/data';
import type { Tensor } from '@tensorflow/tfjs-core';
import type { EvaluateOptions } from './evaluate.js';
import { batchesOf, distanceWithin, readSamples, searchFields } from './pixel-search.js';

export interface Neighbour {
  index: number;
  /** The root mean square difference. */
  distance: number;
}

const schema = section({ count: fields.count.default(4), ...searchFields });

/** For each sample, its `count` nearest in the whole dataset by pixels, nearest first. A copy has distance 0. */
export async function nearestNeighbours(
  samples: Tensor,
  dataset: Dataset,
  options: { count?: number } & Pick<EvaluateOptions, 'signal' | 'onProgress'> = {},
): Promise<Neighbour[][]> {
  const { count, ...watching } = parseOptions(schema, options);
  const drawn = await readSamples(samples, dataset);
  let nearest: Neighbour[][] = drawn.map(() => []);
  for await (const { first, images } of batchesOf(dataset, watching)) {
    nearest = nearest.map((best, sample) => {
      const limit = best[count - 1]?.distance ?? Infinity;
      const found = images.map((image, row) => ({
        index: first + row,
        distance: distanceWithin(drawn[sample], image, limit),
      }));
      return [...best, ...found].sort((a, b) => a.distance - b.distance).slice(0, count);
    });
  }
  return nearest;
}

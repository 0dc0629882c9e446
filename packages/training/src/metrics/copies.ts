// Which samples copy a training image, however often the data repeats it and however training moved it.
import { yieldToEventLoop } from '@langevin/backend';
import { InputError, parseOptions, section } from '@langevin/config';
import type { Dataset } from '@langevin/data';
import type { Tensor } from '@tensorflow/tfjs-core';
import * as z from 'zod';
import type { EvaluateOptions } from './evaluate.js';
import { batchesOf, distanceWithin, readSamples, searchFields } from './pixel-search.js';

export interface CopyShareOptions extends Pick<EvaluateOptions, 'signal' | 'onProgress'> {
  /** The `augment.shift` of training, so that a copy that is moved by up to this many pixels counts too. */
  shift?: number;
}

const schema = section({ shift: z.int().min(0).default(0), ...searchFields });

const COMPARED = 5;
/** Moves are tried on this many of a sample's nearest images, and judged on a grid of this many pixels a side. */
const MOVES = { images: 32, grid: 8 };
/** Two images are one picture within this share of its contrast, or within what saving as JPEG again changes. */
const DUPLICATE = { ofContrast: 0.2, least: 0.04 };

/** A training image. */
interface Picture {
  /** Its values, and those of its mirror image. */
  views: Float32Array[];
  /** How far its near-duplicates lie. */
  radius: number;
}

interface Match {
  picture: Picture;
  distance: number;
}

function pictureOf(values: Float32Array, shape: readonly number[]): Picture {
  if (shape.length !== 3) return { views: [values], radius: 0 };
  const [, width, channels] = shape;
  const mirrored = new Float32Array(values.length);
  let [sum, squares] = [0, 0];
  for (let at = 0; at < values.length; at++) {
    const column = Math.floor(at / channels) % width;
    mirrored[at + (width - 1 - 2 * column) * channels] = values[at];
    sum += values[at];
    squares += values[at] ** 2;
  }
  const contrast = Math.sqrt(Math.max(0, squares / values.length - (sum / values.length) ** 2));
  return { views: [values, mirrored], radius: Math.max(DUPLICATE.least, DUPLICATE.ofContrast * contrast) };
}

const distanceTo = (values: Float32Array, { views }: Picture, limit: number): number =>
  Math.min(...views.map((view) => distanceWithin(values, view, limit)));

/** Keeps the `count` nearest different pictures in `matches`, nearest first. The nearest of duplicates stands for all. */
function consider(matches: Match[], sample: Float32Array, picture: Picture, count: number): Match[] {
  const limit = matches[count - 1]?.distance ?? Infinity;
  const distance = distanceTo(sample, picture, limit);
  if (distance >= limit) return matches;
  const { views, radius } = picture;
  const twins = matches.filter((match) => distanceTo(views[0], match.picture, radius) <= radius);
  if (twins.some((twin) => twin.distance <= distance)) return matches;
  return [...matches.filter((match) => !twins.includes(match)), { picture, distance }]
    .sort((a, b) => a.distance - b.distance)
    .slice(0, count);
}

/** The distance to `image` under the move that fits best. As in augmentation, a move repeats the edge. */
function movedDistance(
  sample: Float32Array,
  image: Float32Array,
  [height, width, channels]: readonly number[],
  shift: number,
): number {
  const within = (index: number, size: number): number => Math.max(0, Math.min(size - 1, index));
  const squares = (down: number, right: number, stride: number, limit = Infinity): number => {
    let sum = 0;
    for (let row = stride >> 1; row < height && sum < limit; row += stride) {
      for (let column = stride >> 1; column < width; column += stride) {
        const to = (row * width + column) * channels;
        const from = (within(row - down, height) * width + within(column - right, width)) * channels;
        for (let channel = 0; channel < channels; channel++)
          sum += (sample[to + channel] - image[from + channel]) ** 2;
      }
    }
    return sum;
  };
  const stride = Math.ceil(Math.min(height, width) / MOVES.grid);
  const reach = Math.min(shift, Math.max(height, width));
  let [least, coarse] = [Infinity, Infinity];
  for (let down = -reach; down <= reach; down++) {
    for (let right = -reach; right <= reach; right++) {
      // The grid misses fine lines, so a move that is nearly the best on it is measured in full too.
      const sum = squares(down, right, stride, 2 * coarse);
      if (sum > 2 * coarse) continue;
      coarse = Math.min(coarse, sum);
      least = Math.min(least, squares(down, right, 1, least));
    }
  }
  return Math.sqrt(least / sample.length);
}

function isCopy(matches: readonly Match[]): boolean {
  const [nearest, ...next] = matches.toSorted((a, b) => a.distance - b.distance).slice(0, 1 + COMPARED);
  if (next.length === 0) return nearest !== undefined && nearest.distance <= nearest.picture.radius;
  return 3 * nearest.distance <= next.reduce((sum, { distance }) => sum + distance, 0) / next.length;
}

/**
 * The share of samples that copy an image of the dataset: those that lie under a third as far from their nearest
 * picture as from the next five, on average. An image, its mirror image and its near-duplicates are one picture.
 */
export async function copyShare(
  samples: Tensor,
  dataset: Dataset,
  options: CopyShareOptions = {},
): Promise<number> {
  const { shift, ...watching } = parseOptions(schema, options);
  const { shape, size } = dataset;
  if (size < 2) throw new InputError('To tell a copy, the dataset needs at least 2 images.');
  if (shift > 0 && shape.length !== 3) throw new InputError('shift needs images.');
  const drawn = await readSamples(samples, dataset);
  const count = shift > 0 ? MOVES.images : 1 + COMPARED;
  const found: Match[][] = drawn.map(() => []);
  for await (const { images } of batchesOf(dataset, watching)) {
    // A picture that is kept must not hold its whole batch in memory.
    for (const picture of images.map((values) => pictureOf(values.slice(), shape)))
      for (const [index, sample] of drawn.entries())
        found[index] = consider(found[index], sample, picture, count);
  }
  const moved = (sample: Float32Array, { picture }: Match): Match => ({
    picture,
    distance: Math.min(...picture.views.map((view) => movedDistance(sample, view, shape, shift))),
  });
  let copies = 0;
  for (const [index, matches] of found.entries()) {
    if (shift > 0) await yieldToEventLoop(watching.signal);
    copies += Number(isCopy(shift > 0 ? matches.map((match) => moved(drawn[index], match)) : matches));
  }
  return copies / drawn.length;
}

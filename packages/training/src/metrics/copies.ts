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
  /** The `augment.zoom` of training, so that an enlarged part of an image counts too. */
  zoom?: number;
  /** Averages each pixel with those up to this far away, by default 0. A decoder may give a copy another fine texture. */
  blur?: number;
}

const schema = section({
  shift: z.int().min(0).default(0),
  zoom: z.number().min(1).max(4).default(1),
  blur: z.int().min(0).default(0),
  ...searchFields,
});

const COMPARED = 5;
/** Moves are tried on this many of a sample's nearest images, and judged on a grid of this many pixels a side. */
const MOVES = { images: 32, grid: 8, inFull: 25, scale: 0.04 };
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

/** A copy of the image, with each value the mean of those within `reach`. */
function blurred(
  values: Float32Array,
  [height, width, channels]: readonly number[],
  reach: number,
): Float32Array {
  if (reach === 0) return values.slice();
  const along = (from: Float32Array, length: number, stride: number): Float32Array => {
    const means = new Float32Array(from.length);
    for (let at = 0; at < from.length; at++) {
      const place = Math.floor(at / stride) % length;
      const [first, last] = [Math.max(-reach, -place), Math.min(reach, length - 1 - place)];
      let sum = 0;
      for (let step = first; step <= last; step++) sum += from[at + step * stride];
      means[at] = sum / (last - first + 1);
    }
    return means;
  };
  return along(along(values, width, channels), height, width * channels);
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

/** Row r of a moved image shows row top + r·scale of the original, and likewise for columns. */
interface Move {
  top: number;
  left: number;
  scale: number;
}

/** The moves that augmentation can make, a pixel apart, or for a zoom as far apart as in an image of 64×64. */
function movesOf([height, width]: readonly number[], shift: number, zoom: number): Move[] {
  const reach = Math.min(shift, Math.max(height, width));
  const moves: Move[] = [];
  for (let scale = 1; scale > 1 / zoom - MOVES.scale / 2; scale -= MOVES.scale) {
    const step = scale === 1 ? 1 : Math.ceil(Math.min(height, width) / 64);
    for (let top = -reach; top <= reach + (1 - scale) * height; top += step)
      for (let left = -reach; left <= reach + (1 - scale) * width; left += step)
        moves.push({ top, left, scale });
  }
  return moves;
}

/** The distance to `image` under the move that fits best. As in augmentation, a move repeats the edge. */
function movedDistance(
  sample: Float32Array,
  image: Float32Array,
  [height, width, channels]: readonly number[],
  moves: readonly Move[],
): number {
  const within = (index: number, size: number): number => Math.max(0, Math.min(size - 1, Math.round(index)));
  const squares = ({ top, left, scale }: Move, stride: number, limit = Infinity): number => {
    let sum = 0;
    for (let row = stride >> 1; row < height && sum < limit; row += stride) {
      const line = within(top + row * scale, height) * width;
      for (let column = stride >> 1; column < width; column += stride) {
        const to = (row * width + column) * channels;
        const from = (line + within(left + column * scale, width)) * channels;
        for (let channel = 0; channel < channels; channel++)
          sum += (sample[to + channel] - image[from + channel]) ** 2;
      }
    }
    return sum;
  };
  const stride = Math.ceil(Math.min(height, width) / MOVES.grid);
  let coarse = Infinity;
  const near: { move: Move; sum: number }[] = [];
  for (const move of moves) {
    // The grid misses fine lines, so the moves that are nearly the best on it are measured in full too.
    const sum = squares(move, stride, 2 * coarse);
    if (sum <= 2 * coarse) near.push({ move, sum });
    coarse = Math.min(coarse, sum);
  }
  const best = near.sort((a, b) => a.sum - b.sum).slice(0, MOVES.inFull);
  return Math.sqrt(
    best.reduce((least, { move }) => Math.min(least, squares(move, 1, least)), Infinity) / sample.length,
  );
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
  const { shift, zoom, blur, ...watching } = parseOptions(schema, options);
  const { shape, size } = dataset;
  if (size < 2) throw new InputError('To tell a copy, the dataset needs at least 2 images.');
  const isMoved = shift > 0 || zoom > 1;
  if ((isMoved || blur > 0) && shape.length !== 3)
    throw new InputError('A zoom, a blur or a shift needs images.');
  const moves = isMoved ? movesOf(shape, shift, zoom) : [];
  const drawn = (await readSamples(samples, dataset)).map((values) => blurred(values, shape, blur));
  const count = isMoved ? MOVES.images : 1 + COMPARED;
  const found: Match[][] = drawn.map(() => []);
  for await (const { images } of batchesOf(dataset, watching)) {
    // A picture that is kept must not hold its whole batch in memory.
    for (const picture of images.map((values) => pictureOf(blurred(values, shape, blur), shape)))
      for (const [index, sample] of drawn.entries())
        found[index] = consider(found[index], sample, picture, count);
  }
  const moved = (sample: Float32Array, { picture }: Match): Match => ({
    picture,
    distance: Math.min(...picture.views.map((view) => movedDistance(sample, view, shape, moves))),
  });
  let copies = 0;
  for (const [index, matches] of found.entries()) {
    if (isMoved) await yieldToEventLoop(watching.signal);
    copies += Number(isCopy(isMoved ? matches.map((match) => moved(drawn[index], match)) : matches));
  }
  return copies / drawn.length;
}

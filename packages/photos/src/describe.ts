// What the feature network says of pictures: a summary for their codes, and a map for the network to follow.
import { averagePool, linear, normalValues, randomKey, rmsNorm, splitKey } from '@langevin/backend';
import * as tf from '@tensorflow/tfjs-core';
import { FEATURE_WIDTHS, type FeatureNetwork } from './resnet.js';

/** The last two maps, pooled. */
export const SUMMARY_LENGTH = FEATURE_WIDTHS[3] + FEATURE_WIDTHS[4];
/** The pixels under one place of the fourth map. */
const STRIDE = 16;

const gcd = (a: number, b: number): number => (b === 0 ? a : gcd(b, a % b));

/** The images with `STRIDE` pixels to each place of the grid. It scales by whole factors, which have fast kernels. */
function resized(images: tf.Tensor, grid: readonly number[]): tf.Tensor {
  const sides = images.shape.slice(1, 3);
  const cells = sides.map((side, axis) => Math.ceil(side / grid[axis]));
  const margins = [0, ...sides.map((side, axis) => cells[axis] * grid[axis] - side), 0];
  const filled = tf.pad(
    images,
    margins.map((margin) => [0, margin]),
  );
  if (cells.every((cell) => cell >= 2 * STRIDE && cell % 2 === 0)) return resized(averagePool(filled), grid);
  const scaled = (x: tf.Tensor, [down, across]: readonly number[]): tf.Tensor =>
    tf.image.resizeNearestNeighbor(x as tf.Tensor4D, [down * grid[0], across * grid[1]]);
  const multiples = cells.map((cell) => (cell * STRIDE) / gcd(cell, STRIDE));
  return scaled(scaled(filled, multiples), [STRIDE, STRIDE]);
}

/** `map` has the shape [batch, …mapShape]. Call it inside `tf.tidy`. */
export function describe(
  network: FeatureNetwork,
  images: tf.Tensor,
  [rows, columns, width]: readonly number[],
): Record<'summary' | 'map', tf.Tensor> {
  const [textures, objects] = network.maps(resized(images, [rows, columns])).slice(3);
  const means = [textures, objects].map((map) => tf.mean(map, [1, 2]));
  // The root evens out features that are mostly zero, so that their codes are nearer to Gaussian.
  const summaries = means.map((mean) => rmsNorm(tf.sqrt(mean), tf.ones([mean.shape[1] as number])));
  // The code tells what all places share, so the map keeps how they differ. A random projection keeps the angles.
  const centred = tf.sub(textures, tf.reshape(means[0], [images.shape[0], 1, 1, -1]));
  const projection = normalValues(splitKey(randomKey(0), 'map'), FEATURE_WIDTHS[3] * width);
  return {
    summary: tf.concat(summaries, 1),
    map: linear(centred, tf.tensor(projection, [FEATURE_WIDTHS[3], width])),
  };
}

// What the feature network says of pictures: a summary for their codes, and a map for the network to follow.
import { averagePool, linear, normalValues, randomKey, rmsNorm, splitKey } from '@langevin/backend';
import * as tf from '@tensorflow/tfjs-core';
import { FEATURE_WIDTHS, type FeatureNetwork } from './resnet.js';

/** The last two maps, pooled. */
export const SUMMARY_LENGTH = FEATURE_WIDTHS[3] + FEATURE_WIDTHS[4];
/** The pixels under one place of the fourth map. */
const STRIDE = 16;

function resized(images: tf.Tensor, [height, width]: readonly number[]): tf.Tensor {
  const [, rows, columns] = images.shape as number[];
  if (rows >= 2 * height && rows % 2 === 0 && columns % 2 === 0)
    return resized(averagePool(images), [height, width]);
  return tf.image.resizeNearestNeighbor(images as tf.Tensor4D, [height, width]);
}

/** `map` has the shape [batch, …mapShape]. Call it inside `tf.tidy`. */
export function describe(
  network: FeatureNetwork,
  images: tf.Tensor,
  [rows, columns, width]: readonly number[],
): Record<'summary' | 'map', tf.Tensor> {
  const [textures, objects] = network.maps(resized(images, [STRIDE * rows, STRIDE * columns])).slice(3);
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

import { activate, conv2d, normalValues, randomKey, splitKey } from '@langevin/backend';
import * as tf from '@tensorflow/tfjs-core';

export interface Features {
  /** Reported beside the figures, which compare only under the same features. */
  readonly name: string;
  /** From samples to a new tensor [batch, features]. */
  extract(samples: tf.Tensor): tf.Tensor | Promise<tf.Tensor>;
}

const WIDTHS = [16, 32, 32];

/** The means of a map's four quadrants, which overlap where its size is odd. */
function quadrants(map: tf.Tensor): tf.Tensor {
  const [batch, height, width] = map.shape as number[];
  const [rows, columns] = [Math.ceil(height / 2), Math.ceil(width / 2)];
  const corners = [0, height - rows].flatMap((top) => [0, width - columns].map((left) => [0, top, left]));
  return tf.concat(
    corners.map((corner) => tf.mean(tf.slice(map, corner, [batch, rows, columns]), [1, 2])),
    1,
  );
}

/** 128 features from three fixed random convolutions, with no download. Vectors are their own features. */
export const randomConvFeatures: Features = {
  name: 'random-conv-128',
  extract: (samples) =>
    tf.tidy(() => {
      if (samples.rank === 2) return tf.clone(samples);
      const images = samples.rank === 3 ? tf.expandDims(samples, 1) : samples;
      const map = WIDTHS.reduce((h, width, layer) => {
        const fanIn = 9 * (h.shape[3] as number);
        const values = normalValues(splitKey(randomKey(0), 'features', layer), fanIn * width).map(
          (z) => z * Math.sqrt(2 / fanIn),
        );
        return activate(
          conv2d(h, tf.tensor(values, [3, 3, fanIn / 9, width]), { stride: layer === 0 ? 1 : 2 }),
          'relu',
        );
      }, images);
      return quadrants(map);
    }),
};

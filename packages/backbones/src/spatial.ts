// What differs between a network for images and one for sequences.
import { averagePool, upsample } from '@langevin/backend';
import { InputError } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { conv1d } from './conv-layers.js';
import { conv } from './layers.js';

export interface Spatial {
  conv: typeof conv;
  /** Doubles each side, or gives it the `size` that is one short of that. */
  upsample(x: tf.Tensor, size?: readonly number[]): tf.Tensor;
  averagePool(x: tf.Tensor): tf.Tensor;
}

const IMAGES: Spatial = {
  conv,
  upsample: (x, size) => upsample(x, size && [size[0], size[1]]),
  averagePool,
};

/** Resamples sequences as images of one row. */
function asRow(x: tf.Tensor, resample: (row: tf.Tensor) => tf.Tensor): tf.Tensor {
  const [batch, length, channels] = x.shape as number[];
  return tf.tidy(() =>
    tf.reshape(resample(tf.reshape(x, [batch, 1, length, channels])), [batch, -1, channels]),
  );
}

const SEQUENCES: Spatial = {
  conv: conv1d,
  upsample: (x, size) => asRow(x, (row) => upsample(row, [1, size?.[0] ?? 2 * (row.shape[2] as number)])),
  averagePool(x) {
    if ((x.shape[1] as number) % 2 !== 0)
      throw new InputError(`Average pooling needs an even length, not ${x.shape[1]}.`);
    return asRow(x, (row) => averagePool(tf.concat([row, row], 1)));
  },
};

export function spatialOf(network: string, inputShape: readonly number[]): Spatial {
  if (inputShape.length === 3) return IMAGES;
  if (inputShape.length === 2) return SEQUENCES;
  throw new InputError(
    `A ${network} takes images or sequences, but inputShape is [${inputShape.join(', ')}]. Use the backbone "mlp" for vectors.`,
  );
}

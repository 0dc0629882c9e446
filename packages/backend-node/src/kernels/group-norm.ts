// TensorFlow transposes a tensor to reduce two axes that are apart. So these reduce [batch, pixels, channels]
// over its pixels alone, and do the rest on [batch, 1, channels].
import {
  activateGradientKernel,
  activateKernel,
  groupNormGradientKernel,
  groupNormKernel,
} from '@langevin/backend/kernels';
import * as tf from '@tensorflow/tfjs-core';
import { implementAsFunction } from './implement.js';

/** A scale or shift that the batch shares becomes [1, 1, channels]. */
function byPixel(x: tf.Tensor): tf.Tensor {
  return tf.reshape(x, [x.rank === 1 ? 1 : x.shape[0], -1, x.shape[x.rank - 1]]);
}

/** From [batch, 1, channels] to [batch, groups, 1]. */
function groupMeans(perChannel: tf.Tensor, groups: number): tf.Tensor {
  return tf.mean(tf.reshape(perChannel, [perChannel.shape[0], groups, -1]), 2, true);
}

/** From [batch, groups, 1] to [batch, 1, channels]. */
function spread(perGroup: tf.Tensor, channels: number): tf.Tensor {
  const [batch, groups] = perGroup.shape as number[];
  return tf.reshape(tf.tile(perGroup, [1, 1, channels / groups]), [batch, 1, channels]);
}

export const groupNorm = implementAsFunction(
  groupNormKernel,
  'xla',
  ({ x, scale, shift }, { groups, epsilon, activation }) => {
    const pixels = byPixel(x);
    const channels = x.shape[x.rank - 1];
    const mean = groupMeans(tf.mean(pixels, 1, true), groups);
    const centred = tf.sub(pixels, spread(mean, channels));
    const inverseDeviation = tf.rsqrt(
      tf.add(groupMeans(tf.mean(tf.square(centred), 1, true), groups), epsilon),
    );
    const z = tf.add(
      tf.mul(centred, tf.mul(spread(inverseDeviation, channels), byPixel(scale))),
      byPixel(shift),
    );
    return [
      tf.reshape(activateKernel({ x: z }, { activation }), x.shape),
      tf.concat([mean, inverseDeviation], 2),
    ];
  },
);

export const groupNormGradient = implementAsFunction(
  groupNormGradientKernel,
  'xla',
  ({ x, scale, shift, statistics, dy }, { groups, activation }) => {
    const channels = x.shape[x.rank - 1];
    const pixelCount = x.size / x.shape[0] / channels;
    const [mean, inverseDeviation] = tf.split(statistics, 2, 2).map((part) => spread(part, channels));
    const centred = tf.sub(byPixel(x), mean);
    const gain = tf.mul(inverseDeviation, byPixel(scale));
    const dz =
      activation === 'identity'
        ? byPixel(dy)
        : activateGradientKernel(
            { x: tf.add(tf.mul(centred, gain), byPixel(shift)), dy: byPixel(dy) },
            { activation },
          );
    const dShift = tf.sum(dz, 1, true);
    const dScale = tf.mul(tf.sum(tf.mul(dz, centred), 1, true), inverseDeviation);
    // dx = g − mean(g) − x̂·mean(g·x̂) with g = dz·gain, and both means follow from the two sums above.
    const [level, tilt] = [dShift, dScale].map((sums) =>
      spread(tf.div(groupMeans(tf.mul(sums, gain), groups), pixelCount), channels),
    );
    const dx = tf.sub(tf.sub(tf.mul(dz, gain), level), tf.mul(centred, tf.mul(tilt, inverseDeviation)));
    const total = (sums: tf.Tensor): tf.Tensor =>
      tf.reshape(scale.rank === 1 ? tf.sum(sums, 0) : sums, scale.shape);
    return [tf.reshape(dx, x.shape), total(dScale), total(dShift)];
  },
);

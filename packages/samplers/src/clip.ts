import { combine } from '@langevin/backend';
import { parseOptions, type SamplerDefaults, thresholdSchema } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';

export interface ClippingOptions {
  /** Holds each predicted clean sample within [-1, 1]. By default the config's, which is on for images and off for latents. */
  clipDenoised?: boolean;
  /** Dynamic thresholding in place of plain clipping, for strong guidance. It is off unless the model's `sampling` has it. */
  dynamicThreshold?: boolean | { quantile?: number; maxValue?: number };
}

/** From a predicted clean sample to one within bounds. It runs inside `tf.tidy`. */
export type Clip = (x0: tf.Tensor) => tf.Tensor;

/**
 * Dynamic thresholding (Saharia et al. 2022): clips a sample to ±s and divides it by s, where s is a quantile of its
 * absolute values, at least 1 and at most `maxValue`.
 */
function threshold(x0: tf.Tensor, quantile: number, maxValue = Number.MAX_SAFE_INTEGER): tf.Tensor {
  const rows = tf.reshape(x0, [x0.shape[0], -1]);
  const rank = (1 - quantile) * (x0.size / x0.shape[0] - 1);
  const { values } = tf.topk(tf.abs(rows), Math.ceil(rank) + 1);
  const at = (place: number): tf.Tensor => tf.slice(values, [0, place], [-1, 1]);
  const between = combine([1 - (rank % 1), at(Math.floor(rank))], [rank % 1, at(Math.ceil(rank))]);
  const s = tf.clipByValue(between, 1, maxValue);
  return tf.reshape(tf.clipByValue(tf.div(rows, s), -1, 1), x0.shape);
}

/** How a call clips, if it does. Its `clipDenoised`, on or off, also sets aside a default threshold. */
export function clipFor(options: ClippingOptions, defaults: SamplerDefaults = {}): Clip | undefined {
  const dynamic =
    options.dynamicThreshold ?? (options.clipDenoised === undefined && defaults.dynamicThreshold);
  if (dynamic) {
    const settings = parseOptions(thresholdSchema, dynamic === true ? {} : dynamic, 'dynamicThreshold');
    return (x0) => threshold(x0, settings.quantile, settings.maxValue);
  }
  const { clipRange = 1 } = defaults;
  const isClipped = options.clipDenoised ?? defaults.clipDenoised;
  return isClipped ? (x0) => tf.clipByValue(x0, -clipRange, clipRange) : undefined;
}

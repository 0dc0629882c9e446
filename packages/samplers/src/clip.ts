import { combine } from '@langevin/backend';
import { parseOptions, section } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import * as z from 'zod';
import type { Denoiser } from './sampler.js';

/** Holds each predicted clean sample within ±`range`. */
export function clipped(denoiser: Denoiser, range = 1): Denoiser {
  return (x, level) =>
    tf.tidy(() => {
      const denoised = denoiser(x, level);
      return { ...denoised, x0: tf.clipByValue(denoised.x0, -range, range) };
    });
}

export const thresholdSchema = section({
  quantile: z.number().gt(0).max(1).default(0.995),
  maxValue: z.number().min(1).optional(),
});

export type ThresholdOptions = z.input<typeof thresholdSchema>;

/**
 * Dynamic thresholding (Saharia et al. 2022): clips each predicted clean sample to ±s and divides it by s, where
 * s is a quantile of its absolute values, at least 1 and at most `maxValue`.
 */
export function thresholded(denoiser: Denoiser, options: ThresholdOptions = {}): Denoiser {
  const { quantile, maxValue = Number.MAX_SAFE_INTEGER } = parseOptions(
    thresholdSchema,
    options,
    'dynamicThreshold',
  );
  return (x, level) =>
    tf.tidy(() => {
      const denoised = denoiser(x, level);
      const rows = tf.reshape(denoised.x0, [x.shape[0], -1]);
      const rank = (1 - quantile) * (x.size / x.shape[0] - 1);
      const { values } = tf.topk(tf.abs(rows), Math.ceil(rank) + 1);
      const at = (place: number): tf.Tensor => tf.slice(values, [0, place], [-1, 1]);
      const s = tf.clipByValue(
        combine([1 - (rank % 1), at(Math.floor(rank))], [rank % 1, at(Math.ceil(rank))]),
        1,
        maxValue,
      );
      return { ...denoised, x0: tf.reshape(tf.clipByValue(tf.div(rows, s), -1, 1), x.shape) };
    });
}

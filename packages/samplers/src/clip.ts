import { combine } from '@langevin/backend';
import { parseOptions, section } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import * as z from 'zod';
import type { Denoiser } from './sampler.js';

const thresholdSchema = section({
  quantile: z.number().gt(0).max(1).default(0.995),
  maxValue: z.number().min(1).optional(),
});

export type ThresholdOptions = z.input<typeof thresholdSchema>;

export interface ClippingOptions {
  /** Holds each predicted clean sample within [-1, 1]. By default the config's, which is on for images and off for latents. */
  clipDenoised?: boolean;
  /** Dynamic thresholding in place of plain clipping, for strong guidance. It is off unless an imported scheduler has it. */
  dynamicThreshold?: boolean | ThresholdOptions;
}

/** The schemas of `ClippingOptions`, for calls that take them among their own. */
export const clippingFields = {
  clipDenoised: z.boolean().optional(),
  dynamicThreshold: z
    .union([z.boolean(), thresholdSchema], 'expected true, or { quantile, maxValue }.')
    .optional(),
};

/** From a predicted clean sample to one within bounds. It runs inside `tf.tidy`. */
export type Clip = (x0: tf.Tensor) => tf.Tensor;

/** The one place where a predicted clean sample is clipped. Without either option there is no `Clip`. */
export function clipOf({ clipDenoised, dynamicThreshold }: ClippingOptions, range = 1): Clip | undefined {
  if (!dynamicThreshold) return clipDenoised ? (x0) => tf.clipByValue(x0, -range, range) : undefined;
  const { quantile, maxValue = Number.MAX_SAFE_INTEGER } = parseOptions(
    thresholdSchema,
    dynamicThreshold === true ? {} : dynamicThreshold,
    'dynamicThreshold',
  );
  return (x0) => {
    const rows = tf.reshape(x0, [x0.shape[0], -1]);
    const rank = (1 - quantile) * (x0.size / x0.shape[0] - 1);
    const { values } = tf.topk(tf.abs(rows), Math.ceil(rank) + 1);
    const at = (place: number): tf.Tensor => tf.slice(values, [0, place], [-1, 1]);
    const s = tf.clipByValue(
      combine([1 - (rank % 1), at(Math.floor(rank))], [rank % 1, at(Math.ceil(rank))]),
      1,
      maxValue,
    );
    return tf.reshape(tf.clipByValue(tf.div(rows, s), -1, 1), x0.shape);
  };
}

export function withClip(denoiser: Denoiser, clip: Clip | undefined): Denoiser {
  if (!clip) return denoiser;
  return (x, level) =>
    tf.tidy(() => {
      const denoised = denoiser(x, level);
      return { ...denoised, x0: clip(denoised.x0) };
    });
}

/** Holds each predicted clean sample within ±`range`. */
export function clipped(denoiser: Denoiser, range = 1): Denoiser {
  return withClip(denoiser, clipOf({ clipDenoised: true }, range));
}

/**
 * Dynamic thresholding (Saharia et al. 2022): clips each predicted clean sample to ±s and divides it by s, where
 * s is a quantile of its absolute values, at least 1 and at most `maxValue`.
 */
export function thresholded(denoiser: Denoiser, options: ThresholdOptions = {}): Denoiser {
  return withClip(denoiser, clipOf({ dynamicThreshold: options }));
}

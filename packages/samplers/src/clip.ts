import * as tf from '@tensorflow/tfjs-core';
import type { Denoiser } from './sampler.js';

/** Holds each predicted clean sample within ±`range`. */
export function clipped(denoiser: Denoiser, range = 1): Denoiser {
  return (x, level) =>
    tf.tidy(() => {
      const denoised = denoiser(x, level);
      return { ...denoised, x0: tf.clipByValue(denoised.x0, -range, range) };
    });
}

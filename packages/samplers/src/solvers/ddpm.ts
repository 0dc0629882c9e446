import { combine } from '@langevin/backend';
import { posterior } from '@langevin/schedules';
import * as tf from '@tensorflow/tfjs-core';
import type { Sampler } from '../sampler.js';

/** Draws from the posterior between two grid levels (Ho et al. 2020, algorithm 2), with a learned variance if any. */
export const ddpm: Sampler = {
  stochastic: true,
  step({ x, x0, logVariance, level, next, noise }) {
    const { ofX, ofX0, variance } = posterior(level, next);
    const mean = combine([ofX, x], [ofX0, x0]);
    if (next.sigma === 0) return mean;
    if (!logVariance) return combine([1, mean], [Math.sqrt(variance), noise()]);
    return tf.add(mean, tf.mul(tf.exp(tf.mul(logVariance, 0.5)), noise()));
  },
};

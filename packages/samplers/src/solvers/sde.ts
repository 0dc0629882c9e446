import { combine } from '@langevin/backend';
import { forwardVariance, posterior } from '@langevin/schedules';
import type { Sampler } from '../sampler.js';

/**
 * The reverse diffusion sampler (Song et al. 2021): x′ = (x + q·score)·α′/α + √q·z, where q is the variance that
 * the forward process adds. Its mean is the posterior's, which unlike this form is finite at α = 0.
 */
export const sde: Sampler = {
  stochastic: true,
  step({ x, x0, level, next, noise }) {
    const { ofX, ofX0, variance } = posterior(level, next);
    if (next.sigma === 0) return combine([ofX, x], [ofX0, x0]);
    const q = level.alpha === 0 ? variance : forwardVariance(next, level);
    return combine([ofX, x], [ofX0, x0], [Math.sqrt(q), noise()]);
  },
};

/** The ratio of a Langevin step's drift to its noise. */
const SIGNAL_TO_NOISE = 0.16;

/** `sde`, then one step of Langevin dynamics at the new level. Two calls a step. */
export const predictorCorrector: Sampler = {
  stochastic: true,
  step(step) {
    const { next, denoise, noise } = step;
    const x = sde.step(step);
    if (next.sigma === 0) return x;
    // x + δ·score + √(2δ)·z. The size δ = 2·(r·σ)² takes the score's norm as 1/σ, so samples stay independent.
    const pull = 2 * SIGNAL_TO_NOISE ** 2;
    return combine(
      [1 - pull, x],
      [pull * next.alpha, denoise(x, next).x0],
      [2 * SIGNAL_TO_NOISE * next.sigma, noise()],
    );
  },
};

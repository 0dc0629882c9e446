import { combine } from '@langevin/backend';
import { type Level, posterior, ratioOf, type Schedule, timeAtRatio } from '@langevin/schedules';
import type { Tensor } from '@tensorflow/tfjs-core';
import type { Sampler } from '../sampler.js';
import { ddim } from './ddim.js';

/**
 * DPM++ SDE: an ancestral step to the level halfway in log-SNR, and then the whole step with the x0 found there. Both
 * follow one Brownian path over σ/α, so the second's noise contains the first's. Two calls a step.
 */
export function dpmSde(schedule: Schedule): Sampler {
  return {
    stochastic: true,
    spacing: 'quadratic',
    step(step) {
      const { x, level, next, jump, denoise, noise } = step;
      if (jump) return ddim(1).step(step);
      const ancestral = (to: Level, x0: Tensor, z: Tensor): Tensor => {
        const { ofX, ofX0, variance } = posterior(level, to);
        return combine([ofX, x], [ofX0, x0], [Math.sqrt(variance), z]);
      };
      const [high, low] = [ratioOf(level), ratioOf(next)];
      const middle = schedule.level(timeAtRatio(schedule, Math.sqrt(high * low)));
      const early = noise();
      const { x0 } = denoise(ancestral(middle, step.x0, early), middle);
      // The share of the way from high to low that ends at their geometric mean.
      const share = 1 / (1 + Math.sqrt(low / high));
      return ancestral(next, x0, combine([Math.sqrt(share), early], [Math.sqrt(1 - share), noise()]));
    },
  };
}

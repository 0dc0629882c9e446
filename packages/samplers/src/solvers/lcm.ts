import { combine, type Term } from '@langevin/backend';
import type { Sampler } from '../sampler.js';

/** σ_data² of the boundary condition. */
const DATA_VARIANCE = 0.25;

/** For a latent consistency model (Luo et al. 2023): jump to the clean sample, and noise it afresh. */
export function lcm(timestepScaling = 10): Sampler {
  return {
    stochastic: true,
    step({ x, x0, level, next, noise }) {
      const time = timestepScaling * level.t;
      const total = time ** 2 + DATA_VARIANCE;
      const terms: Term[] = [
        [(next.alpha * DATA_VARIANCE) / total, x],
        [(next.alpha * time) / Math.sqrt(total), x0],
      ];
      if (next.sigma > 0) terms.push([next.sigma, noise()]);
      return combine(...terms);
    },
  };
}

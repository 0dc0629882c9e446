import { combine, type Term } from '@langevin/backend';
import { type Level, posterior } from '@langevin/schedules';
import type { Sampler, Visit } from '../sampler.js';

/** The terms of x′ = α′·x0 + kept·ε, where ε = (x − α·x0)/σ. By default all of the noise is kept. */
export function ddimTerms({ x, x0, level }: Visit, next: Level, kept: number = next.sigma): Term[] {
  const ratio = kept / level.sigma;
  return [
    [ratio, x],
    [next.alpha - ratio * level.alpha, x0],
  ];
}

/** Song et al. 2021, eq. 12. `eta` runs from deterministic at 0 to DDPM at 1. */
export function ddim(eta: number): Sampler {
  return {
    stochastic: eta > 0,
    step(step) {
      const { level, next, noise } = step;
      const fresh = eta * Math.sqrt(posterior(level, next).variance);
      const terms = ddimTerms(step, next, Math.sqrt(Math.max(0, next.sigma ** 2 - fresh ** 2)));
      return fresh > 0 ? combine(...terms, [fresh, noise()]) : combine(...terms);
    },
  };
}

import { combine, type Term } from '@langevin/backend';
import { type Level, posterior } from '@langevin/schedules';
import type { Clip } from '../clip.js';
import type { DenoisedState, Sampler } from '../sampler.js';

/** The DDIM step x′ = α′·x0 + kept·ε as ofX·x + ofX0·x0, since ε = (x − α·x0)/σ. By default all noise is kept. */
export function ddimStep(
  level: Level,
  next: Level,
  kept: number = next.sigma,
): { ofX: number; ofX0: number } {
  const ofX = kept / level.sigma;
  return { ofX, ofX0: next.alpha - ofX * level.alpha };
}

export function ddimTerms({ x, x0, level }: DenoisedState, next: Level): Term[] {
  const { ofX, ofX0 } = ddimStep(level, next);
  return [
    [ofX, x],
    [ofX0, x0],
  ];
}

/**
 * Song et al. 2021, eq. 12. `eta` runs from deterministic at 0 to DDPM at 1. `clip` acts on the term α′·x0 alone,
 * so ε stays the network's own.
 */
export function ddim(eta: number, clip?: Clip): Sampler {
  return {
    stochastic: eta > 0,
    step({ x, x0, level, next, noise }) {
      const fresh = eta * Math.sqrt(posterior(level, next).variance);
      const { ofX, ofX0 } = ddimStep(level, next, Math.sqrt(Math.max(0, next.sigma ** 2 - fresh ** 2)));
      const terms: Term[] = [[ofX, x]];
      if (clip) terms.push([ofX0 - next.alpha, x0], [next.alpha, clip(x0)]);
      else terms.push([ofX0, x0]);
      if (fresh > 0) terms.push([fresh, noise()]);
      return combine(...terms);
    },
  };
}

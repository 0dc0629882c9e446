import type { Level } from '@langevin/schedules';

/** The length of a step in λ = log(α/σ). It is infinite from pure noise and to the clean level. */
export function logStep(from: Level, to: Level): number {
  return Math.log((to.alpha * from.sigma) / (to.sigma * from.alpha));
}

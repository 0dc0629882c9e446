import { combine } from '@langevin/backend';
import { logStep } from '@langevin/schedules';
import type { Sampler } from '../sampler.js';
import { ddimTerms } from './ddim.js';

/** DEIS of order 2 (Zhang and Chen 2023): d(x/α) = ε·d(σ/α), with ε on the line in log(σ/α) through its last two values. */
export const deis: Sampler = {
  memory: 1,
  spacing: 'quadratic',
  step(step) {
    const { x, x0, level, next, history, jump } = step;
    const [last] = history;
    if (jump || !last) return combine(...ddimTerms(step, next));
    const h = logStep(level, next);
    // The line adds gain·(ε − the last ε) to DDIM's step, where ε = (x − α·x0)/σ.
    const gain = (-next.sigma * (Math.expm1(h) - h)) / logStep(last.level, level);
    const [now, before] = [gain / level.sigma, gain / last.level.sigma];
    return combine(
      ...ddimTerms(step, next),
      [now, x],
      [-now * level.alpha, x0],
      [-before, last.x],
      [before * last.level.alpha, last.x0],
    );
  },
};

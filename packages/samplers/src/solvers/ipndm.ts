import { combine, type Term } from '@langevin/backend';
import type { Level } from '@langevin/schedules';
import type { Sampler } from '../sampler.js';
import { ddimTerms } from './ddim.js';
import { polynomialWeights } from './quadrature.js';

const ratio = ({ alpha, sigma }: Level): number => sigma / alpha;

/** Adams-Bashforth over four values of ε (Zhang and Chen 2023), with weights for the grid's real spacing. */
export const ipndm: Sampler = {
  memory: 3,
  spacing: 'quadratic',
  step(step) {
    const { x, level, next, history, jump } = step;
    if (jump) return combine(...ddimTerms(step, next));
    // d(x/α) = ε·d(σ/α), with ε = (x − α·x0)/σ.
    const states = [step, ...history];
    const weights = polynomialWeights(
      states.map((state) => ratio(state.level)),
      ratio(level),
      ratio(next),
    );
    const slopes = states.flatMap((state, index): Term[] => {
      const gain = (next.alpha * weights[index]) / state.level.sigma;
      return [
        [gain, state.x],
        [-gain * state.level.alpha, state.x0],
      ];
    });
    return combine([next.alpha / level.alpha, x], ...slopes);
  },
};

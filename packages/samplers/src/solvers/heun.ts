import { combine } from '@langevin/backend';
import { logStep } from '@langevin/schedules';
import type { Sampler } from '../sampler.js';
import { ddimTerms } from './ddim.js';

/** An Euler step, then the mean of the slopes at both ends (Karras et al. 2022, algorithm 1). Two calls a step. */
export const heun: Sampler = {
  step(step) {
    const { x0, level, next, jump, denoise } = step;
    const euler = combine(...ddimTerms(step, next));
    if (jump) return euler;
    // The slope of x/α over σ/α is ε. In terms of x0, half of its change comes to this.
    const gain = (next.alpha * Math.expm1(logStep(level, next))) / 2;
    return combine([1, euler], [gain, denoise(euler, next).x0], [-gain, x0]);
  },
};

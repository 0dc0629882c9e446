import type { Sampler } from '../sampler.js';
import { dpm2m, midpointStep, polynomialStep } from './dpm.js';

/**
 * UniPC of order 2 with B(h) = eʰ − 1 (Zhao et al. 2023). Its predictor is DPM-Solver++ 2M. Its corrector takes
 * the last step again with the x0 found at its end, which gains an order at no further call.
 */
export const unipc: Sampler = {
  ...dpm2m,
  memory: 2,
  correct(step) {
    const [last, beforeLast] = step.history;
    if (!last) return step.x;
    return beforeLast
      ? polynomialStep(last, step.level, [step, beforeLast])
      : midpointStep(last, step.level, step);
  },
};

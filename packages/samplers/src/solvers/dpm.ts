// DPM-Solver++ (Lu et al. 2022): x′ = (σ′/σ)·x + α′·∫ exp(λ − λ′)·x0 dλ, where λ = log(α/σ).
import { combine, type Term } from '@langevin/backend';
import { type Level, logStep } from '@langevin/schedules';
import type { Tensor } from '@tensorflow/tfjs-core';
import type { DenoisedState, Sampler } from '../sampler.js';
import { ddimTerms } from './ddim.js';
import { polynomialWeights } from './quadrature.js';

/** The step from `start`, with x0 taken halfway along it on the line through `start` and `other`. */
function midpointStep(start: DenoisedState, next: Level, other: DenoisedState): Tensor {
  const h = logStep(start.level, next);
  const gain = (-next.alpha * Math.expm1(-h) * h) / (2 * logStep(start.level, other.level));
  return combine(...ddimTerms(start, next), [gain, other.x0], [-gain, start.x0]);
}

/** The step from `start`, with x0 on the polynomial through `start` and `others`. */
function polynomialStep(start: DenoisedState, next: Level, others: readonly DenoisedState[]): Tensor {
  const states = [start, ...others];
  const h = logStep(start.level, next);
  const weights = polynomialWeights(
    states.map(({ level }) => logStep(start.level, level)),
    0,
    h,
    (at) => Math.exp(at - h),
  );
  return combine(
    [next.sigma / start.level.sigma, start.x],
    ...states.map(({ x0 }, index): Term => [next.alpha * weights[index], x0]),
  );
}

export const dpm2m: Sampler = {
  memory: 1,
  spacing: 'quadratic',
  step(step) {
    const { next, history, jump } = step;
    return jump || history.length === 0
      ? combine(...ddimTerms(step, next))
      : midpointStep(step, next, history[0]);
  },
};

export const dpm3m: Sampler = {
  memory: 2,
  spacing: 'quadratic',
  step: (step) =>
    step.jump ? combine(...ddimTerms(step, step.next)) : polynomialStep(step, step.next, step.history),
};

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

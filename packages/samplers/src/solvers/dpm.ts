// DPM-Solver++ (Lu et al. 2022): x′ = (σ′/σ)·x + α′·∫ exp(λ − λ′)·x0 dλ, where λ = log(α/σ).
import { combine, type Term } from '@langevin/backend';
import { type Level, logStep, posterior } from '@langevin/schedules';
import type { Tensor } from '@tensorflow/tfjs-core';
import type { DenoisedState, Sampler, Step } from '../sampler.js';
import { ddimStep, ddimTerms } from './ddim.js';
import { polynomialWeights } from './quadrature.js';

/**
 * The step from `start`, with x0 taken halfway along it on the line through `start` and `other`, or without `other`
 * as it is. With `noise` it is a step of the reverse SDE, which for a constant x0 draws from the posterior.
 */
function midpointStep(
  start: DenoisedState,
  next: Level,
  other?: DenoisedState,
  noise?: Step['noise'],
): Tensor {
  const { x, x0, level } = start;
  const { ofX, ofX0, variance } = noise ? posterior(level, next) : { ...ddimStep(level, next), variance: 0 };
  const terms: Term[] = [
    [ofX, x],
    [ofX0, x0],
  ];
  if (other) {
    const gain = (ofX0 * logStep(level, next)) / (2 * logStep(level, other.level));
    terms.push([gain, other.x0], [-gain, x0]);
  }
  if (noise && variance > 0) terms.push([Math.sqrt(variance), noise()]);
  return combine(...terms);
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

export const dpm2m = (stochastic: boolean): Sampler => ({
  memory: 1,
  spacing: 'quadratic',
  stochastic,
  step(step) {
    const { next, history, jump, noise } = step;
    return midpointStep(step, next, jump ? undefined : history[0], stochastic ? noise : undefined);
  },
});

/** Takes a grid of `steps` in pairs: one step of first order, and then both again with the x0 found between them. */
export const dpm2s = (stochastic: boolean, steps: number): Sampler => ({
  ...dpm2m(stochastic),
  step(step) {
    const { next, history, jump, stepsLeft = 0 } = step;
    const noise = stochastic ? step.noise : undefined;
    // Counted from the end, since an edit starts part of the way along the grid.
    const endsPair = (steps - stepsLeft) % 2 === 0 && !jump && history.length > 0;
    return endsPair
      ? midpointStep(history[0], next, step, noise)
      : midpointStep(step, next, undefined, noise);
  },
});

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
  ...dpm2m(false),
  memory: 2,
  correct(step) {
    const [last, beforeLast] = step.history;
    if (!last) return step.x;
    return beforeLast
      ? polynomialStep(last, step.level, [step, beforeLast])
      : midpointStep(last, step.level, step);
  },
};

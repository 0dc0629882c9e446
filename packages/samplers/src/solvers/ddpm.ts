import { type Coefficient, combine } from '@langevin/backend';
import type { SamplerRules } from '@langevin/config';
import { forwardVariance, type Level, posterior } from '@langevin/schedules';
import * as tf from '@tensorflow/tfjs-core';
import type { Denoised, Sampler } from '../sampler.js';

export interface ReverseStep {
  mean: tf.Tensor;
  /** A learned one for each value, or a fixed one for each pair of levels. */
  logVariance: tf.Tensor | number[];
  /** A sample of the Gaussian. A step to the clean level adds no noise. */
  draw(noise: () => tf.Tensor): tf.Tensor;
}

const shared = (values: number[]): Coefficient => (values.length === 1 ? values[0] : values);

/** p(x′ | x) of Ho et al. 2020, algorithm 2, for one pair of levels or a pair for each sample. */
export function ddpmStep(
  x: tf.Tensor,
  { x0, logVariance }: Denoised,
  pairs: readonly { level: Level; next: Level }[],
  variance: SamplerRules['variance'] = 'learned',
): ReverseStep {
  const steps = pairs.map(({ level, next }) => posterior(level, next));
  const mean = combine([shared(steps.map(({ ofX }) => ofX)), x], [shared(steps.map(({ ofX0 }) => ofX0)), x0]);
  const learned = variance === 'learned' ? logVariance : undefined;
  const fixed = pairs.map(({ level, next }, index) =>
    variance === 'large' ? forwardVariance(next, level) : steps[index].variance,
  );
  const gains = pairs.map(({ next }, index) =>
    next.sigma === 0 ? 0 : learned ? 1 : Math.sqrt(fixed[index]),
  );
  return {
    mean,
    logVariance: learned ?? fixed.map(Math.log),
    draw(noise) {
      if (pairs.every(({ next }) => next.sigma === 0)) return mean;
      const fresh = learned ? tf.mul(tf.exp(tf.mul(learned, 0.5)), noise()) : noise();
      return combine([1, mean], [shared(gains), fresh]);
    },
  };
}

/** Draws from the posterior between two grid levels. */
export function ddpm(variance?: SamplerRules['variance']): Sampler {
  return { stochastic: true, step: (step) => ddpmStep(step.x, step, [step], variance).draw(step.noise) };
}

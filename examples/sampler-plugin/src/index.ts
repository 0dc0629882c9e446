import { combine } from '@langevin/backend';
import { registerSampler, type Step } from '@langevin/samplers';
import { type Level, logStep } from '@langevin/schedules';
import type { Tensor } from '@tensorflow/tfjs-core';
import * as z from 'zod';

/** Moves x to the level `to`, as if the clean sample were `x0` all the way. This is DDIM's step. */
function move({ x, level }: Step, x0: Tensor, to: Level): Tensor {
  const kept = to.sigma / level.sigma;
  return combine([kept, x], [to.alpha - kept * level.alpha, x0]);
}

/** DPM-Solver++ 2S (Lu et al. 2022, algorithm 1): a second look from part of the way gives second order. */
registerSampler({
  type: 'midpoint',
  // `share` is how far along the step, in time, the second look is taken.
  schema: z.strictObject({ share: z.number().gt(0).max(1).default(0.5) }),
  build: ({ share }, { schedule }) => ({
    step(step) {
      const { x0, level, next, jump, denoise } = step;
      // A step from pure noise or to the clean level is infinitely long in log-SNR.
      if (jump) return move(step, x0, next);
      const middle = schedule.level(level.t + share * (next.t - level.t));
      const later = denoise(move(step, x0, middle), middle).x0;
      // The line through both predictions, read at half of the step in log-SNR.
      const weight = logStep(level, next) / (2 * logStep(level, middle));
      return move(step, combine([1 - weight, x0], [weight, later]), next);
    },
  }),
});

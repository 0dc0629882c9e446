import { fields, InputError, parseOptions, section } from '@langevin/config';
import * as z from 'zod';

/** Where training stands. */
export interface Clock {
  /** The number of this update, from 1. */
  step: number;
  /** Where `fit` will end. A loop of your own has no end. */
  totalSteps?: number;
}

export type LearningRate = (clock: Clock) => number;

const rampSchema = section({
  warmupSteps: z.int().min(0).default(0),
  totalSteps: fields.count.optional(),
  start: z.number().min(0).default(0),
});

/** The rate at `clock`, given how the rate falls over the share of the run after the warm-up. */
function ramp(
  peak: number,
  options: z.input<typeof rampSchema>,
  decay: (share: number) => number,
): LearningRate {
  parseOptions(z.number().positive(), peak, 'learningRate');
  const { warmupSteps, totalSteps, start } = parseOptions(rampSchema, options);
  if (start > peak) throw new InputError(`start is ${start}, but the warm-up rises to ${peak}.`);
  if (start > 0 && warmupSteps === 0)
    throw new InputError('start has an effect only with warmupSteps above 0.');
  return (clock) => {
    const total = totalSteps ?? clock.totalSteps ?? Infinity;
    // A short run spends at most a quarter of its steps on warm-up.
    const warmup = Math.min(warmupSteps, Math.floor(total / 4));
    if (clock.step <= warmup) return start + ((peak - start) * clock.step) / warmup;
    return peak * decay(Math.min(1, (clock.step - 1 - warmup) / (total - warmup)));
  };
}

/** `rate`, after a linear warm-up if one is asked for. */
export function constant(rate: number, options: { warmupSteps?: number } = {}): LearningRate {
  return ramp(rate, options, () => 1);
}

/**
 * A linear warm-up from `start`, by default 0, then half a cosine down to 0 at `totalSteps`, which is by default
 * where `fit` ends.
 */
export function warmupCosine(
  peak: number,
  options: { warmupSteps?: number; totalSteps?: number; start?: number } = {},
): LearningRate {
  return ramp(peak, { warmupSteps: 100, ...options }, (share) => (1 + Math.cos(Math.PI * share)) / 2);
}

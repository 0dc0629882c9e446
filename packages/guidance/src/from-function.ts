import { InputError } from '@langevin/config';
import type { Denoised } from '@langevin/samplers';
import type { Level } from '@langevin/schedules';
import * as tf from '@tensorflow/tfjs-core';
import type { Guidance } from './guidance.js';

/** One step, as a guidance function sees it. Each prediction is one call of the network, by default on `x`. */
export interface GuidanceStep {
  x: tf.Tensor;
  level: Level;
  /** One for each sample, where the model has classes. */
  labels?: readonly number[];
  /** The predicted clean sample, given the labels, prompts and conditions. */
  conditional(x?: tf.Tensor): tf.Tensor;
  /** The same with those withheld, or with the negative prompts. */
  unconditional(x?: tf.Tensor): tf.Tensor;
}

/** Returns the guided clean sample. It runs inside `tf.tidy`. */
export type GuidanceFunction = (step: GuidanceStep) => tf.Tensor;

/** What `generate` makes of a plain function. */
export function guidanceFrom(guided: GuidanceFunction): Guidance {
  return {
    guide:
      (denoiser, { labels, conditioning, unconditional: withheld }) =>
      (x, level) =>
        tf.tidy(() => {
          // A learned variance is the conditional one at x, where that was asked for.
          let atX: Denoised | undefined;
          const conditional = (at = x): tf.Tensor => {
            const denoised = denoiser(at, level, labels as readonly number[], conditioning);
            if (at === x && denoised.logVariance) atX = denoised;
            return denoised.x0;
          };
          const unconditional = (at = x): tf.Tensor => {
            if (!withheld)
              throw new InputError(
                'There is no unconditional prediction. The model needs classes or a condition, and labelDropout above 0.',
              );
            return denoiser(at, level, withheld.labels as readonly number[], withheld).x0;
          };
          const x0 = guided({ x, level, labels, conditional, unconditional });
          if (!(x0 instanceof tf.Tensor))
            throw new InputError(
              'A guidance function must return the clean sample as a tensor, and cannot be async.',
            );
          return { x0, logVariance: atX?.logVariance };
        }),
  };
}

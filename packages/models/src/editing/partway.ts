// Where an edit of some strength joins the sampler's way from noise to the clean level.
import { combine } from '@langevin/backend';
import * as z from '@langevin/config/internal/zod';
import { countSteps, type Plan } from '@langevin/samplers/solver';
import * as tf from '@tensorflow/tfjs-core';
import type { DiffusionModel } from '../model.js';

export const strengthField = z.number().min(0).max(1);

/** Noise hides no change of more than this many of its deviations. */
const HIDDEN_DEVIATIONS = 4;

export interface Partway {
  /** The last steps of the whole plan. At a strength of 0 it has none. */
  plan: Plan;
  /** `x0` at the plan's first level, given standard normal noise. */
  start(x0: tf.Tensor, noise: tf.Tensor): tf.Tensor;
  /** The sampler's result, within the change from `x0` that the noise could hide. Call it inside `tf.tidy`. */
  restrain(solved: tf.Tensor, x0: tf.Tensor): tf.Tensor;
}

export function partway({ schedule, config }: DiffusionModel, whole: Plan, strength: number): Partway {
  const latest = schedule.first.t + strength * (schedule.last.t - schedule.first.t);
  const all = countSteps(whole);
  // By time unless the model says otherwise, so that a strength means the same on every grid.
  const count = {
    time: whole.levels.slice(0, -1).filter(({ t }) => t <= latest + 1e-9).length,
    steps: Math.floor(strength * all),
    stepsRoundedUp: all - Math.floor(all - strength * all),
  }[config.sampling?.strengthBy ?? 'time'];
  const steps = strength === 0 ? 0 : Math.max(1, count);
  const levels = whole.levels.slice(-1 - steps);
  // The grid's last level may hold far more noise than was asked for.
  if (steps > count) {
    const level = schedule.level(schedule.numTimesteps ? Math.ceil(latest) : latest);
    if (level.sigma < levels[0].sigma && level.sigma > levels[1].sigma) levels[0] = level;
  }
  const [{ alpha, sigma }] = levels;
  const temperature = whole.sampler.stochastic ? 1 : whole.temperature;
  // A network that predicts the sample redraws an unfamiliar image however little noise it has, so it is held back.
  const reach = config.predictionType === 'sample' ? (HIDDEN_DEVIATIONS * sigma) / alpha : Infinity;
  return {
    plan: { ...whole, levels },
    start: (x0, noise) => combine([alpha, x0], [temperature * sigma, noise]),
    restrain: (solved, x0) =>
      reach >= 2 ? solved : tf.add(x0, tf.clipByValue(tf.sub(solved, x0), -reach, reach)),
  };
}

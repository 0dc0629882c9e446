import { combine } from '@langevin/backend';
import { CLEAN, forwardVariance, type Level, posterior, type Schedule } from '@langevin/schedules';
import * as tf from '@tensorflow/tfjs-core';

/** The level one timestep cleaner. */
export function previousLevel(schedule: Schedule, { t }: Level): Level {
  return t >= 1 ? schedule.level(t - 1) : CLEAN;
}

/** log β̃ of a step. The step to the clean level has no variance, so it borrows that of the step before. */
export function posteriorLogVariance(schedule: Schedule, level: Level, next: Level): number {
  const { variance } = next.sigma > 0 ? posterior(level, next) : posterior(schedule.level(1), schedule.first);
  return Math.log(variance);
}

/** Blends the log of β̃ at output −1 with the log of β at output 1 (Nichol and Dhariwal 2021, eq. 15). */
export function learnedLogVariance(
  schedule: Schedule,
  levels: readonly Level[],
  output: tf.Tensor,
): tf.Tensor {
  const bounds = levels.map((level) => {
    const next = level.next ?? previousLevel(schedule, level);
    return { low: posteriorLogVariance(schedule, level, next), high: Math.log(forwardVariance(next, level)) };
  });
  return combine(
    [bounds.map(({ low, high }) => (high - low) / 2), output],
    [bounds.map(({ low, high }) => (high + low) / 2), tf.fill(output.shape, 1, 'float32')],
  );
}

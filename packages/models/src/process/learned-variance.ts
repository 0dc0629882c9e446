import { combine } from '@langevin/backend';
import {
  forwardVariance,
  type Level,
  posteriorLogVariance,
  previousLevel,
  type Schedule,
} from '@langevin/schedules';
import * as tf from '@tensorflow/tfjs-core';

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

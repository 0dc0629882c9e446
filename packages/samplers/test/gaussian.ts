// Gaussian data has an ideal denoiser and an exact ODE solution, so every sampler has a true answer.
import { combine } from '@langevin/backend';
import { createSchedule, rectifiedFlow, varianceExploding, variancePreserving } from '@langevin/schedules';
import * as tf from '@tensorflow/tfjs-core';

export const [MEAN, DEVIATION] = [0.3, 0.5];

export const SCHEDULES = {
  linear: createSchedule({ scheduleType: 'linear' }),
  cosine: createSchedule({ scheduleType: 'cosine' }),
  'zero terminal SNR': createSchedule({ scheduleType: 'quadratic', zeroTerminalSnr: true }),
  ve: varianceExploding(),
  vp: variancePreserving(),
  flow: rectifiedFlow(),
};

const spread = ({ alpha, sigma }) => Math.hypot(alpha * DEVIATION, sigma);

export function ideal(x, level) {
  const gain = (level.alpha * DEVIATION ** 2) / spread(level) ** 2;
  return { x0: tf.add(combine([gain, x]), MEAN * (1 - gain * level.alpha)) };
}

/** Where the ODE takes the value `x` at one level, at another. */
export const exact = (x, from, to) => to.alpha * MEAN + ((x - from.alpha * MEAN) * spread(to)) / spread(from);

export function momentsOf(tensor) {
  const values = tensor.dataSync();
  const mean = values.reduce((sum, value) => sum + value, 0) / values.length;
  return {
    mean,
    deviation: Math.sqrt(values.reduce((sum, value) => sum + (value - mean) ** 2, 0) / values.length),
  };
}

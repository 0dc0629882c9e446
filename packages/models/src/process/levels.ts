import { InputError, type ProcessConfig } from '@langevin/config';
import {
  createSchedule,
  type Level,
  rectifiedFlow,
  type Schedule,
  varianceExploding,
  variancePreserving,
} from '@langevin/schedules';
import type { Tensor } from '@tensorflow/tfjs-core';
import { onHost } from '../host-values.js';

/** One time for all samples, or one for each. */
export type Times = number | readonly number[] | Tensor;

const SCHEDULES: Record<ProcessConfig['type'], (keys: object) => Schedule> = {
  discrete: createSchedule,
  ve: varianceExploding,
  vp: variancePreserving,
  flow: rectifiedFlow,
};

export const scheduleOf = ({ type, ...keys }: ProcessConfig): Schedule => SCHEDULES[type](keys);

/** The level of each sample of `x`. */
export function levelsOf(schedule: Schedule, x: Tensor, t: Times): Level[] {
  if (!x?.shape) throw new InputError('The input of the model must be a tensor.');
  const given = onHost('t', t);
  const times = typeof given === 'number' ? new Array<number>(x.shape[0]).fill(given) : given;
  if (!Array.isArray(times) || times.length !== x.shape[0]) {
    throw new InputError(
      `t must be a number, or an array or tensor with a number for each of the ${x.shape[0]} samples.`,
    );
  }
  return times.map((time) => schedule.level(time));
}

import { InputError, lookUp } from '@langevin/config';
import { CLEAN, type Level, type Schedule } from './schedule.js';

export type Spacing = 'uniform' | 'quadratic' | 'karras' | 'logsnr';

/** Past this σ/α an image holds no signal, so grids spend only their first step there. */
const PURE_NOISE = 160;
/** The lower end of σ/α in Karras et al. 2022. */
const NEARLY_CLEAN = 0.002;

const MAX_STEPS = 1_000_000;

/** σ/α. */
export const ratioOf = (level: Level): number => level.sigma / level.alpha;

/** The time at which σ/α is `ratio`, by bisection. */
export function timeAtRatio(schedule: Schedule, ratio: number): number {
  let [low, high] = [schedule.first.t, schedule.last.t];
  for (let round = 0; round < 60; round++) {
    const middle = (low + high) / 2;
    if (ratioOf(schedule.level(middle)) < ratio) low = middle;
    else high = middle;
  }
  return (low + high) / 2;
}

/** Times at the shares (1 − i/N)^power of the way from clean to noise: 999, 949, …, 49 for 20 uniform steps. */
function byTime(schedule: Schedule, steps: number, power: number): number[] {
  const { numTimesteps, first, last } = schedule;
  const shares = Array.from({ length: steps }, (_, index) => (1 - index / steps) ** power);
  if (numTimesteps === undefined) return shares.map((share) => first.t + share * (last.t - first.t));
  // Whole timesteps, kept far enough from 0 that none comes twice.
  return shares.map((share, index) => Math.max(Math.round(share * numTimesteps) - 1, steps - 1 - index));
}

/** Times that are even in `warp` of σ/α. */
function byRatio(
  schedule: Schedule,
  steps: number,
  warp: (x: number) => number,
  unwarp: (x: number) => number,
): number[] {
  const high = Math.min(ratioOf(schedule.last), Math.max(PURE_NOISE, 100 * ratioOf(schedule.first)));
  const low = Math.max(ratioOf(schedule.first), Math.min(NEARLY_CLEAN, high / 100));
  return Array.from({ length: steps }, (_, index) =>
    index === 0
      ? schedule.last.t
      : timeAtRatio(schedule, unwarp(warp(high) + (index / (steps - 1)) * (warp(low) - warp(high)))),
  );
}

const SPACINGS: Record<Spacing, (schedule: Schedule, steps: number) => number[]> = {
  uniform: (schedule, steps) => byTime(schedule, steps, 1),
  quadratic: (schedule, steps) => byTime(schedule, steps, 2),
  // Karras et al. 2022, eq. 5, with ρ = 7.
  karras: (schedule, steps) =>
    byRatio(
      schedule,
      steps,
      (x) => x ** (1 / 7),
      (x) => x ** 7,
    ),
  logsnr: (schedule, steps) => byRatio(schedule, steps, Math.log, Math.exp),
};

/** The time of a flow at which σ/α is `shift` times what it is at `t` (Esser et al. 2024, eq. 23). */
const shifted = (t: number, shift: number): number => (shift * t) / (shift * t + (1 - t));

/** The `steps` + 1 levels that a sampler visits, from the noisiest to clean. A list gives your own times. */
export function timeGrid(
  schedule: Schedule,
  steps: number,
  spacing: Spacing | readonly number[] = 'uniform',
  shift = 1,
): Level[] {
  if (shift !== 1 && !schedule.isFlow)
    throw new InputError(`shift is ${shift}, but only a flow takes it. Choose a spacing instead.`);
  if (!Number.isInteger(steps) || steps < 1)
    throw new InputError(`steps is ${steps}: expected a whole number from 1 up.`);
  if (typeof spacing === 'string' && steps > (schedule.numTimesteps ?? Infinity)) {
    throw new InputError(`steps is ${steps}, but the schedule has only ${schedule.numTimesteps} timesteps.`);
  }
  if (steps > MAX_STEPS) throw new InputError(`steps is ${steps}, but the limit is ${MAX_STEPS}.`);
  const times = typeof spacing === 'string' ? lookUp(SPACINGS, spacing, 'spacing')(schedule, steps) : spacing;
  if (times.length !== steps)
    throw new InputError(`steps is ${steps}, but the grid has ${times.length} times.`);
  const levels = times.map((t) => schedule.level(shift === 1 ? t : shifted(t, shift)));
  if (levels.some((level, index) => level.sigma === 0 || level.t >= (levels[index - 1]?.t ?? Infinity))) {
    throw new InputError(
      'The times of a grid must fall from noisy to nearly clean. The clean level is added for you.',
    );
  }
  return [...levels, CLEAN];
}

// A model from diffusers samples as the scheduler class of each sampler would, from the model's scheduler config.
import { combine } from '@langevin/backend';
import type { DiffusersScheduler } from '@langevin/config';
import type { Sampler, SolverOptions } from '@langevin/samplers';
import { CLEAN, type DiscreteSchedule, forwardVariance, type Level, posterior } from '@langevin/schedules';
import * as tf from '@tensorflow/tfjs-core';
import { boundOf, type ClippingOptions, type ModelPlan } from './clipping.js';
import { diffusersGrid, type GridKind, spacingOf } from './diffusers-grid.js';

interface SchedulerClass {
  grid: GridKind;
  /** Its default for `clip_sample`. A class without one never clips. */
  clips?: boolean;
  thresholds: boolean;
}

const DISCRETE: SchedulerClass = { grid: 'discrete', clips: true, thresholds: true };
const MULTISTEP: SchedulerClass = { grid: 'multistep', thresholds: true };

/** A sampler that diffusers lacks follows the nearest class, or else DDPM. */
const CLASSES: Record<string, SchedulerClass | undefined> = {
  euler: { grid: 'sigma', thresholds: false },
  heun: { grid: 'sigma', clips: false, thresholds: false },
  'dpm++2m': MULTISTEP,
  'dpm++3m': MULTISTEP,
  unipc: MULTISTEP,
  ipndm: MULTISTEP,
};

/** DDIM with the ε from before clipping. */
function ddimKeepingNoise(eta: number, bound: ModelPlan['bound']): Sampler {
  return {
    stochastic: eta > 0,
    step({ x, x0, level, next, noise }) {
      const fresh = eta * Math.sqrt(posterior(level, next).variance);
      const kept = Math.sqrt(Math.max(0, next.sigma ** 2 - fresh ** 2)) / level.sigma;
      const mean = combine(
        [kept, x],
        [-kept * level.alpha, x0],
        [next.alpha, bound(() => ({ x0 }))(x, level).x0],
      );
      return fresh > 0 ? combine([1, mean], [fresh, noise()]) : mean;
    },
  };
}

function withVariance(ddpm: Sampler, { varianceType }: DiffusersScheduler): Sampler {
  if (varianceType === 'learned_range') return ddpm;
  const large = (shape: number[], level: Level, next: Level): tf.Tensor =>
    tf.fill(shape, Math.log(forwardVariance(next, level)), 'float32');
  return {
    ...ddpm,
    step: (step) =>
      ddpm.step({
        ...step,
        logVariance: varianceType === 'fixed_large' ? large(step.x.shape, step.level, step.next) : undefined,
      }),
  };
}

/** How the scheduler class of a sampler clips or thresholds. */
export function diffusersBound(
  sampler: string,
  options: ClippingOptions,
  scheduler: DiffusersScheduler,
): ModelPlan['bound'] {
  const { clips, thresholds } = CLASSES[sampler] ?? DISCRETE;
  return boundOf(
    {
      clipDenoised: options.clipDenoised ?? (clips !== undefined && (scheduler.clipSample ?? clips)),
      dynamicThreshold:
        options.dynamicThreshold ?? (options.clipDenoised === undefined && thresholds && scheduler.threshold),
    },
    scheduler.clipSampleRange,
  );
}

/** `usual` is the plan that a model of our own would follow. `options` has its sampler filled in. */
export function diffusersPlan(
  usual: ModelPlan,
  options: SolverOptions & ClippingOptions,
  model: { schedule: DiscreteSchedule; scheduler: DiffusersScheduler; isCosine: boolean },
): ModelPlan {
  const { schedule, scheduler, isCosine } = model;
  const name = typeof options.sampler === 'string' ? options.sampler : '';
  const { grid } = CLASSES[name] ?? DISCRETE;
  const steps = usual.levels.length - 1;
  const bound = diffusersBound(name, options, scheduler);
  if (options.spacing !== undefined) return { ...usual, bound };

  const levels = diffusersGrid(
    schedule,
    name === 'heun' ? { ...scheduler, finalSigmasType: 'zero' } : scheduler,
    grid,
    steps,
    isCosine && name === 'dpm++2m',
  );
  const plan = { ...usual, levels, bound, longestStep: Infinity };
  if (name === 'ddpm') return { ...plan, sampler: withVariance(usual.sampler, scheduler) };
  if (name === 'ddim') {
    // It steps by a fixed stride, even where that is not the grid's next entry.
    const stride = Math.floor(schedule.numTimesteps / steps);
    const end = scheduler.setAlphaToOne ? CLEAN : schedule.first;
    const landing = ({ t }: Level): Level => (t >= stride ? schedule.level(t - stride) : end);
    return {
      ...plan,
      sampler: ddimKeepingNoise(options.eta ?? 0, bound),
      landing,
      bound: (denoiser) => denoiser,
    };
  }
  if (grid === 'sigma')
    return {
      ...plan,
      startScale: usual.startScale * (spacingOf(scheduler, grid) === 'leading' ? 1 : levels[0].sigma),
    };
  if (name !== 'dpm++2m' && name !== 'unipc') return { ...plan, longestStep: usual.longestStep };
  const endsAtFirstOrder =
    name === 'unipc'
      ? scheduler.lowerOrderFinal
      : scheduler.eulerAtFinal || (scheduler.lowerOrderFinal && steps < 15);
  const { sampler } = usual;
  return {
    ...plan,
    sampler: {
      ...sampler,
      step: (step) =>
        sampler.step({ ...step, jump: step.jump || (endsAtFirstOrder && step.next.t === CLEAN.t) }),
    },
  };
}

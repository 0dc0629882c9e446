import { combine, normalNoise, randomKey, splitKey } from '@langevin/backend';
import { fields, parseOptions, type ScheduleConfig, section } from '@langevin/config';
import type { SolverOptions } from '@langevin/samplers';
import { sampleKeys } from '@langevin/samplers/internal';
import { createSchedule, type DiscreteSchedule, posterior } from '@langevin/schedules';
import * as tf from '@tensorflow/tfjs-core';
import * as z from 'zod';
import type { ClippingOptions, ModelPlan } from './clipping.js';
import { diffusersPlan } from './diffusers-plan.js';
import type { Label } from './labels.js';
import { posteriorLogVariance, previousLevel } from './learned-variance.js';
import { DiffusionModel, type Family, type ModelConfig, type ModelOptions, type Times } from './model.js';
import { runFields } from './sampling-run.js';

export interface ReverseStepOptions {
  labels?: Label | readonly Label[];
  clipDenoised?: boolean;
}

const noiseFields = { seed: fields.seed.default(0), noise: z.instanceof(tf.Tensor).optional() };
const forwardSchema = section(noiseFields);
const meanSchema = section({ labels: runFields.labels, clipDenoised: runFields.clipDenoised });
const stepSchema = section({ ...meanSchema.shape, ...noiseFields });

/** A model on discrete timesteps, with the steps of Ho et al. 2020 for a loop of your own. */
export abstract class DiscreteModel<
  Config extends ModelConfig & { readonly noiseSchedule: ScheduleConfig },
> extends DiffusionModel<Config> {
  declare readonly schedule: DiscreteSchedule;

  protected constructor(config: Config, family: Omit<Family, 'schedule'>, options: ModelOptions) {
    super(config, { ...family, schedule: createSchedule(config.noiseSchedule) }, options);
  }

  override plan(options: SolverOptions & ClippingOptions): ModelPlan {
    const { diffusersScheduler: scheduler, noiseSchedule } = this.config;
    const usual = super.plan(options);
    if (!scheduler) return usual;
    const model = { schedule: this.schedule, scheduler, isCosine: noiseSchedule.scheduleType === 'cosine' };
    return diffusersPlan(
      usual,
      {
        ...options,
        sampler: options.sampler ?? this.defaultSampler,
        clipDenoised: options.clipDenoised ?? this.config.clipDenoised,
      },
      model,
    );
  }

  /** α·x0 + σ·noise at time `t` (eq. 4). */
  qSample(x0: tf.Tensor, t: Times, noise: tf.Tensor): tf.Tensor {
    const levels = this.levelsOf(x0, t);
    return combine([levels.map(({ alpha }) => alpha), x0], [levels.map(({ sigma }) => sigma), noise]);
  }

  /** Noises `x0` to time `t`, and returns the noise too. The same seed gives the same noise. */
  forwardDiffusion(
    x0: tf.Tensor,
    t: Times,
    options: { seed?: number; noise?: tf.Tensor } = {},
  ): { noisy: tf.Tensor; noise: tf.Tensor } {
    const { seed, noise: given } = parseOptions(forwardSchema, options);
    const keys = Array.from({ length: x0.shape[0] }, (_, index) => splitKey(randomKey(seed), 'noise', index));
    return tf.tidy(() => {
      const noise = given ? tf.clone(given) : normalNoise(keys, x0.shape.slice(1));
      return { noisy: this.qSample(x0, t, noise), noise };
    });
  }

  /** The Gaussian p(xₜ₋₁ | xₜ), and the clean sample behind it. At t = 0 the variance is that of t = 1. */
  pMeanVariance(
    x: tf.Tensor,
    t: Times,
    options: ReverseStepOptions = {},
  ): Record<'mean' | 'variance' | 'logVariance' | 'x0', tf.Tensor> {
    const {
      labels,
      clipDenoised = this.config.clipDenoised ?? this.config.diffusersScheduler?.clipSample ?? true,
    } = parseOptions(meanSchema, options);
    const levels = this.levelsOf(x, t);
    const steps = levels.map((level) => posterior(level, previousLevel(this.schedule, level)));
    const fixed = levels.map((level) =>
      posteriorLogVariance(this.schedule, level, previousLevel(this.schedule, level)),
    );
    return tf.tidy(() => {
      const denoised = this.denoise(x, t, labels);
      const x0 = clipDenoised ? tf.clipByValue(denoised.x0, -1, 1) : denoised.x0;
      const mean = combine([steps.map(({ ofX }) => ofX), x], [steps.map(({ ofX0 }) => ofX0), x0]);
      const logVariance = denoised.logVariance ?? combine([fixed, tf.fill(x.shape, 1, 'float32')]);
      return { mean, variance: tf.exp(logVariance), logVariance, x0 };
    });
  }

  /** One reverse step, with no noise at t = 0. Each timestep draws its own noise from the seed, as `generate` does. */
  pSample(
    x: tf.Tensor,
    t: Times,
    options: ReverseStepOptions & { seed?: number; noise?: tf.Tensor } = {},
  ): tf.Tensor {
    const { seed, noise, ...rest } = parseOptions(stepSchema, options);
    const times = this.levelsOf(x, t).map((level) => level.t);
    const keys = sampleKeys(seed, times.length).map((key, index) =>
      splitKey(key, this.schedule.numTimesteps - times[index]),
    );
    return tf.tidy(() => {
      const { mean, logVariance } = this.pMeanVariance(x, t, rest);
      const fresh = tf.mul(tf.exp(tf.mul(logVariance, 0.5)), noise ?? normalNoise(keys, x.shape.slice(1)));
      return combine([1, mean], [times.map((time) => (time >= 1 ? 1 : 0)), fresh]);
    });
  }
}

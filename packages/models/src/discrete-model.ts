import type { ConditionTensors } from '@langevin/backbones';
import { combine, type Key, normalNoise, randomKey, splitKey } from '@langevin/backend';
import { fields, InputError, parseOptions, type ScheduleConfig, section } from '@langevin/config';
import { warn } from '@langevin/config/internal';
import type { SolverOptions } from '@langevin/samplers';
import { sampleKeys } from '@langevin/samplers/internal';
import { createSchedule, type DiscreteSchedule, forwardVariance, posterior } from '@langevin/schedules';
import * as tf from '@tensorflow/tfjs-core';
import * as z from 'zod';
import { boundOf, type ClippingOptions, type ModelPlan } from './clipping.js';
import type { Family, ModelConfig, Times } from './denoising-model.js';
import { diffusersBound, diffusersPlan } from './diffusers-plan.js';
import type { Label } from './labels.js';
import { posteriorLogVariance, previousLevel } from './learned-variance.js';
import { DiffusionModel } from './model.js';
import type { ModelOptions } from './model-options.js';
import { runFields } from './sampling-run.js';

export interface ReverseStepOptions {
  labels?: Label | readonly Label[];
  condition?: ConditionTensors;
  clipDenoised?: boolean;
}

const noiseFields = { seed: fields.seed.optional(), noise: z.instanceof(tf.Tensor).optional() };
const forwardSchema = section(noiseFields);
const meanSchema = section({
  labels: runFields.labels,
  condition: runFields.condition,
  clipDenoised: runFields.clipDenoised,
});
const stepSchema = section({ ...meanSchema.shape, ...noiseFields });

/** The key of the nth repeat of a draw. The first draw keeps its own. */
const repeated = (key: Key, repeat: number): Key => (repeat === 0 ? key : splitKey(key, 'repeat', repeat));

/** Whether a call leaves its noise to the model, which must then not draw the same twice. */
function isUnseeded(seed: number | undefined, noise: tf.Tensor | undefined): boolean {
  if (noise && seed !== undefined) warn('The seed has no effect, since the noise is given.');
  return !noise && seed === undefined;
}

/** A model on discrete timesteps, with the steps of Ho et al. 2020 for a loop of your own. */
export abstract class DiscreteModel<
  Config extends ModelConfig & { readonly noiseSchedule: ScheduleConfig },
> extends DiffusionModel<Config> {
  declare readonly schedule: DiscreteSchedule;
  #unseededForwardCalls = 0;
  /** By the number of the step, so that the first loop without a seed is that of seed 0. */
  readonly #unseededSteps = new Map<number, number>();

  protected constructor(config: Config, family: Omit<Family, 'schedule'>, options: ModelOptions) {
    super(config, { ...family, schedule: createSchedule(config.noiseSchedule) }, options);
  }

  override plan(options: SolverOptions & ClippingOptions): ModelPlan {
    const { diffusersScheduler: scheduler, noiseSchedule } = this.config;
    const usual = super.plan(options);
    if (!scheduler) return usual;
    if (scheduler.unsupportedClass && (options.sampler ?? this.config.sampler) === undefined) {
      throw new InputError(
        `The model's scheduler is ${JSON.stringify(scheduler.unsupportedClass)}, which Langevin does not have. Name a sampler, such as "ddim", to run on its config.`,
      );
    }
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
    if (!(noise instanceof tf.Tensor))
      throw new InputError(
        'qSample needs a tensor of noise as its third argument. forwardDiffusion draws its own.',
      );
    const levels = this.levelsOf(x0, t);
    return combine([levels.map(({ alpha }) => alpha), x0], [levels.map(({ sigma }) => sigma), noise]);
  }

  /** Noises `x0` to time `t`, and returns the noise too. A seed fixes the noise, which is otherwise fresh on each call. */
  forwardDiffusion(
    x0: tf.Tensor,
    t: Times,
    options: { seed?: number; noise?: tf.Tensor } = {},
  ): { noisy: tf.Tensor; noise: tf.Tensor } {
    const { seed, noise: given } = parseOptions(forwardSchema, options);
    const repeat = isUnseeded(seed, given) ? this.#unseededForwardCalls++ : 0;
    const stream = repeated(splitKey(randomKey(seed ?? 0), 'noise'), repeat);
    const keys = Array.from({ length: x0.shape[0] }, (_, index) => splitKey(stream, index));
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
    const { labels, condition, clipDenoised = this.config.clipDenoised } = parseOptions(meanSchema, options);
    const { diffusersScheduler: scheduler } = this.config;
    const bound = scheduler ? diffusersBound('ddpm', { clipDenoised }, scheduler) : boundOf({ clipDenoised });
    const varianceType = scheduler?.varianceType ?? 'learned_range';
    const levels = this.levelsOf(x, t);
    const steps = levels.map((level) => posterior(level, previousLevel(this.schedule, level)));
    const fixed = levels.map((level) =>
      varianceType === 'fixed_large'
        ? Math.log(forwardVariance(previousLevel(this.schedule, level), level))
        : posteriorLogVariance(this.schedule, level, previousLevel(this.schedule, level)),
    );
    return tf.tidy(() => {
      const denoised = this.denoise(x, t, labels, condition);
      const { x0 } = bound(() => denoised)(x, levels[0]);
      const mean = combine([steps.map(({ ofX }) => ofX), x], [steps.map(({ ofX0 }) => ofX0), x0]);
      const learned = varianceType === 'learned_range' ? denoised.logVariance : undefined;
      const logVariance = learned ?? combine([fixed, tf.fill(x.shape, 1, 'float32')]);
      return { mean, variance: tf.exp(logVariance), logVariance, x0 };
    });
  }

  /**
   * One reverse step, with no noise at t = 0. Each timestep draws its own noise from the seed, as `generate` does.
   * Without a seed, a timestep that comes again draws fresh noise.
   */
  pSample(
    x: tf.Tensor,
    t: Times,
    options: ReverseStepOptions & { seed?: number; noise?: tf.Tensor } = {},
  ): tf.Tensor {
    const { seed, noise, ...rest } = parseOptions(stepSchema, options);
    const times = this.levelsOf(x, t).map((level) => level.t);
    const steps = times.map((time) => this.schedule.numTimesteps - Math.ceil(time));
    const taken = isUnseeded(seed, noise) ? this.#unseededSteps : new Map<number, number>();
    const repeats = steps.map((step) => taken.get(step) ?? 0);
    for (const [index, step] of steps.entries()) taken.set(step, repeats[index] + 1);
    const keys = sampleKeys(seed ?? 0, times.length).map((key, index) =>
      repeated(splitKey(key, steps[index]), repeats[index]),
    );
    return tf.tidy(() => {
      const { mean, logVariance } = this.pMeanVariance(x, t, rest);
      const fresh = tf.mul(tf.exp(tf.mul(logVariance, 0.5)), noise ?? normalNoise(keys, x.shape.slice(1)));
      return combine([1, mean], [times.map((time) => (time >= 1 ? 1 : 0)), fresh]);
    });
  }
}

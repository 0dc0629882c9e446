import type { ConditionTensors } from '@langevin/backbones';
import { combine, expectShape, type Key, normalNoise, randomKey, splitKey } from '@langevin/backend';
import { fields, InputError, parseOptions, type ScheduleConfig, section, warn } from '@langevin/config';
import { clipFor, ddpmStep, type ReverseStep, sampleKeys } from '@langevin/samplers/solver';
import {
  CLEAN,
  createSchedule,
  type DiscreteSchedule,
  posteriorLogVariance,
  previousLevel,
} from '@langevin/schedules';
import * as tf from '@tensorflow/tfjs-core';
import * as z from 'zod';
import type { Labels } from './conditioners/labels.js';
import type { Family, ModelConfig, Times } from './denoising-model.js';
import { DiffusionModel } from './model.js';
import type { ModelOptions } from './model-options.js';
import { labelsOrTensor, runFields } from './sampling/sampling-run.js';

export interface ReverseStepOptions {
  labels?: Labels;
  condition?: ConditionTensors;
  clipDenoised?: boolean;
  /** The network's output, as `predict` gives it. With it the network is not called. */
  prediction?: tf.Tensor;
}

const noiseFields = { seed: fields.seed.optional(), noise: z.instanceof(tf.Tensor).optional() };
const forwardSchema = section(noiseFields);
const meanSchema = section({
  labels: labelsOrTensor,
  prediction: z.instanceof(tf.Tensor).optional(),
  condition: runFields.condition,
  clipDenoised: runFields.clipDenoised,
});
const stepSchema = section({ ...meanSchema.shape, ...noiseFields });

/** Other libraries take (prediction, x, t), which puts a tensor in the place of the options. */
function asOptions(options: object): object {
  if (options instanceof tf.Tensor)
    throw new InputError('The arguments of a step are (x, t, { prediction }).');
  return options;
}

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
    const parsed = parseOptions(meanSchema, asOptions(options));
    const lowest = posteriorLogVariance(this.schedule, this.schedule.first, CLEAN);
    return tf.tidy(() => {
      const { mean, x0, logVariance: given } = this.#reverseStep(x, t, parsed);
      const logVariance = Array.isArray(given)
        ? combine([given.map((each) => (each === -Infinity ? lowest : each)), tf.fill(x.shape, 1, 'float32')])
        : given;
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
    const { seed, noise, ...rest } = parseOptions(stepSchema, asOptions(options));
    const times = this.levelsOf(x, t).map((level) => level.t);
    const steps = times.map((time) => this.schedule.numTimesteps - Math.ceil(time));
    const taken = isUnseeded(seed, noise) ? this.#unseededSteps : new Map<number, number>();
    const repeats = steps.map((step) => taken.get(step) ?? 0);
    for (const [index, step] of steps.entries()) taken.set(step, repeats[index] + 1);
    const keys = sampleKeys(seed ?? 0, times.length).map((key, index) =>
      repeated(splitKey(key, steps[index]), repeats[index]),
    );
    return tf.tidy(() =>
      this.#reverseStep(x, times, rest).draw(() => noise ?? normalNoise(keys, x.shape.slice(1))),
    );
  }

  #reverseStep(x: tf.Tensor, t: Times, options: ReverseStepOptions): ReverseStep & { x0: tf.Tensor } {
    const { labels, condition, prediction, clipDenoised = this.config.clipDenoised } = options;
    if (prediction && (labels ?? condition) !== undefined)
      throw new InputError('labels and condition have no effect beside a prediction. Give them to predict.');
    const channels = this.latentShape[this.latentShape.length - 1] * (this.config.learnSigma ? 2 : 1);
    expectShape('prediction', prediction, [...x.shape.slice(0, -1), channels]);
    const levels = this.levelsOf(x, t);
    const denoised = prediction
      ? this.interpret(x, levels, prediction)
      : this.denoise(x, t, labels, condition);
    const defaults = this.samplerDefaults('ddpm');
    const x0 = clipFor({ clipDenoised }, defaults)?.(denoised.x0) ?? denoised.x0;
    const pairs = levels.map((level) => ({ level, next: previousLevel(this.schedule, level) }));
    return { ...ddpmStep(x, { ...denoised, x0 }, pairs, defaults.rules?.variance), x0 };
  }
}

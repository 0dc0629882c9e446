// The steps of Ho et al. 2020, for a loop of one's own. The model's methods of the same names say what each does.
import type { ConditionTensors } from '@langevin/backbones';
import { combine, expectShape, type Key, normalNoise, randomKey, splitKey } from '@langevin/backend';
import { fields, InputError, parseOptions, section, warn } from '@langevin/config';
import * as z from '@langevin/config/internal/zod';
import { clipFor, ddpmStep, type ReverseStep, sampleKeys } from '@langevin/samplers/solver';
import { CLEAN, type DiscreteSchedule, posteriorLogVariance, previousLevel } from '@langevin/schedules';
import * as tf from '@tensorflow/tfjs-core';
import type { Labels } from '../conditioners/labels.js';
import type { DenoisingModel } from '../denoising-model.js';
import { samplerDefaults } from '../sampling/plan.js';
import { labelsOrTensor, runFields } from '../sampling/sampling-run.js';
import { levelsOf, type Times } from './levels.js';

export interface ReverseStepOptions {
  labels?: Labels;
  condition?: ConditionTensors;
  clipDenoised?: boolean;
  /** The network's output, as `predict` gives it. With it the network is not called. */
  prediction?: tf.Tensor;
}

export interface NoiseOptions {
  seed?: number;
  noise?: tf.Tensor;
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

export class PaperSteps {
  #unseededForwardCalls = 0;
  /** By the number of the step, so that the first loop without a seed is that of seed 0. */
  readonly #unseededSteps = new Map<number, number>();

  constructor(private readonly model: DenoisingModel) {}

  qSample(x0: tf.Tensor, t: Times, noise: tf.Tensor): tf.Tensor {
    if (!(noise instanceof tf.Tensor))
      throw new InputError(
        'qSample needs a tensor of noise as its third argument. forwardDiffusion draws its own.',
      );
    const levels = levelsOf(this.model.schedule, x0, t);
    return combine([levels.map(({ alpha }) => alpha), x0], [levels.map(({ sigma }) => sigma), noise]);
  }

  forwardDiffusion(x0: tf.Tensor, t: Times, options: NoiseOptions): { noisy: tf.Tensor; noise: tf.Tensor } {
    const { seed, noise: given } = parseOptions(forwardSchema, options);
    const repeat = isUnseeded(seed, given) ? this.#unseededForwardCalls++ : 0;
    const stream = repeated(splitKey(randomKey(seed ?? 0), 'noise'), repeat);
    const keys = Array.from({ length: x0.shape[0] }, (_, index) => splitKey(stream, index));
    return tf.tidy(() => {
      const noise = given ? tf.clone(given) : normalNoise(keys, x0.shape.slice(1));
      return { noisy: this.qSample(x0, t, noise), noise };
    });
  }

  pMeanVariance(
    x: tf.Tensor,
    t: Times,
    options: ReverseStepOptions,
  ): Record<'mean' | 'variance' | 'logVariance' | 'x0', tf.Tensor> {
    const parsed = parseOptions(meanSchema, asOptions(options));
    const lowest = posteriorLogVariance(this.#timesteps, this.#timesteps.first, CLEAN);
    return tf.tidy(() => {
      const { mean, x0, logVariance: given } = this.#reverseStep(x, t, parsed);
      const logVariance = Array.isArray(given)
        ? combine([given.map((each) => (each === -Infinity ? lowest : each)), tf.fill(x.shape, 1, 'float32')])
        : given;
      return { mean, variance: tf.exp(logVariance), logVariance, x0 };
    });
  }

  pSample(x: tf.Tensor, t: Times, options: ReverseStepOptions & NoiseOptions): tf.Tensor {
    const { seed, noise, ...rest } = parseOptions(stepSchema, asOptions(options));
    const times = levelsOf(this.model.schedule, x, t).map((level) => level.t);
    const steps = times.map((time) => this.#timesteps.numTimesteps - Math.ceil(time));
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

  get #timesteps(): DiscreteSchedule {
    const { schedule, config } = this.model;
    if (config.process.type === 'discrete') return schedule as DiscreteSchedule;
    throw new InputError(
      `The process "${config.process.type}" has no timesteps to step between. Use generate or denoise.`,
    );
  }

  #reverseStep(x: tf.Tensor, t: Times, options: ReverseStepOptions): ReverseStep & { x0: tf.Tensor } {
    const { labels, condition, prediction, clipDenoised = this.model.config.clipDenoised } = options;
    if (prediction && (labels ?? condition) !== undefined)
      throw new InputError('labels and condition have no effect beside a prediction. Give them to predict.');
    const channels =
      this.model.latentShape[this.model.latentShape.length - 1] * (this.model.config.learnSigma ? 2 : 1);
    expectShape('prediction', prediction, [...x.shape.slice(0, -1), channels]);
    const levels = levelsOf(this.model.schedule, x, t);
    const denoised = prediction
      ? this.model.interpret(x, levels, prediction)
      : this.model.denoise(x, t, labels, condition);
    const defaults = samplerDefaults(this.model.config, 'ddpm');
    const x0 = clipFor({ clipDenoised }, defaults)?.(denoised.x0) ?? denoised.x0;
    const pairs = levels.map((level) => ({ level, next: previousLevel(this.#timesteps, level) }));
    return { ...ddpmStep(x, { ...denoised, x0 }, pairs, defaults.rules?.variance), x0 };
  }
}

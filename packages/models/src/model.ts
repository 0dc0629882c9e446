import { type BuiltBackbone, buildBackbone, type Weights } from '@langevin/backbones';
import { type Coefficient, combine, expectShape, type Key, randomKey, splitKey } from '@langevin/backend';
import { type DiffusersScheduler, fields, InputError, parseOptions, section } from '@langevin/config';
import type { Denoised, Frame, SolverOptions } from '@langevin/samplers';
import { planSampling } from '@langevin/samplers/internal';
import type { Level, Schedule } from '@langevin/schedules';
import * as tf from '@tensorflow/tfjs-core';
import * as z from 'zod';
import { boundOf, type ClippingOptions, type ModelPlan } from './clipping.js';
import { type GenerateOptions, generate, generateSteps } from './generate.js';
import { type Label, resolveLabels } from './labels.js';
import { learnedLogVariance } from './learned-variance.js';
import { Module, type WeightSource } from './module.js';
import { type PredictionType, scalingAt } from './prediction.js';

/** The keys that every family's config has. */
export interface ModelConfig {
  readonly type: string;
  readonly name?: string;
  readonly inputShape: readonly number[];
  readonly numClasses: number;
  readonly labelDropout: number;
  readonly predictionType: PredictionType;
  readonly lossType: 'mse' | 'l1' | 'huber';
  readonly clipDenoised?: boolean;
  readonly learnSigma?: boolean;
  readonly diffusersScheduler?: DiffusersScheduler;
  readonly sampler?: string;
  readonly numInferenceSteps?: number;
  readonly cfgScale: number;
}

export interface ModelOptions {
  /** Fixes the starting weights. By default 0. */
  seed?: number;
  /** One for each class. Training takes them from the data. */
  classNames?: readonly string[];
  /** Values in place of random starting weights. */
  weights?: WeightSource;
}

/** What sets one family apart. */
export interface Family {
  schedule: Schedule;
  backbone: { readonly type?: string };
  /** Where the config names none. */
  sampler: string;
  /** What is diffused, if not the input itself. */
  latentShape?: readonly number[];
}

/** One time for all samples, or one for each. */
export type Times = number | readonly number[];

export const modelOptionsSchema = section({
  seed: fields.seed.default(0),
  classNames: z.array(z.string()).optional(),
  weights: fields.callback<WeightSource>(),
});

/** A network, its noise levels, and the one place where its prediction becomes a clean sample. */
export abstract class DiffusionModel<Config extends ModelConfig = ModelConfig> {
  readonly config: Config;
  readonly schedule: Schedule;
  /** The shape of one sample under diffusion: the input's, or its latent's. */
  readonly latentShape: readonly number[];
  /** The weights of the denoising network. */
  readonly network: Module;
  /** The config's, or else the family's. */
  readonly defaultSampler: string;
  classNames: readonly string[] | undefined;
  /** @internal For each class, its name and then any others that find it. */
  classSynonyms: readonly (readonly string[])[] | undefined;
  /** @internal What training has measured. A latent model has a scale factor here once its autoencoder is trained. */
  measurements: { latentScaleFactor?: number } = {};

  readonly #backbone: BuiltBackbone;
  readonly #dropoutStream: Key;
  #dropoutDraws = 0;
  #training = false;

  protected constructor(config: Config, family: Family, options: ModelOptions) {
    const { seed, classNames, weights } = parseOptions(modelOptionsSchema, options, 'options');
    if (classNames && classNames.length !== config.numClasses) {
      throw new InputError(
        `There are ${classNames.length} class names, but numClasses is ${config.numClasses}.`,
      );
    }
    const { schedule, backbone, latentShape = config.inputShape } = family;
    const { numClasses, labelDropout, learnSigma } = config;
    this.#backbone = buildBackbone(
      { ...backbone, type: backbone.type ?? (latentShape.length === 1 ? 'mlp' : 'unet') },
      {
        inputShape: latentShape,
        outChannels: latentShape[latentShape.length - 1] * (learnSigma ? 2 : 1),
        numLabels: numClasses + (numClasses > 0 && labelDropout > 0 ? 1 : 0),
      },
    );
    this.config = Object.freeze({
      ...config,
      ...('backbone' in config && { backbone: this.#backbone.config }),
      // On a model from diffusers, the default depends on the sampler.
      ...(!config.diffusersScheduler && {
        clipDenoised: config.clipDenoised ?? (latentShape.length === 3 && !family.latentShape),
      }),
    });
    this.schedule = schedule;
    this.latentShape = latentShape;
    this.classNames = classNames;
    this.defaultSampler = config.sampler ?? family.sampler;
    this.#dropoutStream = splitKey(randomKey(seed), 'dropout');
    // A wrong default sampler is refused now, not after training.
    planSampling(schedule, { sampler: this.defaultSampler, steps: config.numInferenceSteps });
    this.network = new Module('network', this.#backbone.parameters, { seed, weights });
  }

  /** Every network of the model. */
  get modules(): readonly Module[] {
    return [this.network];
  }

  /** The config of the denoising network, with its defaults filled in. */
  get backbone(): BuiltBackbone['config'] {
    return this.#backbone.config;
  }

  get parameterCount(): number {
    return this.modules.reduce((total, { weights }) => total + weights.flat.size, 0);
  }

  get numClasses(): number {
    return this.config.numClasses;
  }

  /** The label that means "no class", if the model has one. */
  get nullLabel(): number | undefined {
    return this.numClasses > 0 && this.config.labelDropout > 0 ? this.numClasses : undefined;
  }

  get training(): boolean {
    return this.#training;
  }

  /** Direct calls now use the live weights, with dropout. Neither `generate` nor a trainer depends on the mode. */
  train(): this {
    this.#training = true;
    return this;
  }

  /** Direct calls now use the sampling weights, without dropout. A model starts in this mode. */
  eval(): this {
    this.#training = false;
    return this;
  }

  /** The network's own output for `x` at time `t`. Without labels, a conditional model uses its null class. */
  predict(x: tf.Tensor, t: Times, labels?: Label | readonly Label[]): tf.Tensor {
    return this.#predictInMode(x, this.levelsOf(x, t), labels);
  }

  /** The predicted clean sample, not clipped. */
  denoise(x: tf.Tensor, t: Times, labels?: Label | readonly Label[]): Denoised {
    const levels = this.levelsOf(x, t);
    return tf.tidy(() => ({ ...this.#interpret(x, levels, this.#predictInMode(x, levels, labels)) }));
  }

  /** The model as samplers and guidance see it: no dropout, and no clipping. */
  denoiser(weights?: Weights): (x: tf.Tensor, level: Level, labels?: readonly number[]) => Denoised {
    return (x, level, labels) =>
      this.denoiseWith(
        weights ?? this.network.samplingWeights,
        x,
        new Array<Level>(x.shape[0]).fill(level),
        labels,
      );
  }

  /** Draws samples, as [nSamples, …inputShape]. */
  generate(options: GenerateOptions = {}): Promise<tf.Tensor> {
    return generate(this, options);
  }

  /** As `generate` in one batch, but yields the noisy samples and the predicted clean ones after each step. */
  generateSteps(options: Omit<GenerateOptions, 'batchSize' | 'onBatch'> = {}): AsyncGenerator<Frame> {
    return generateSteps(this, options);
  }

  /** As `generateSteps`, with all steps stacked as [steps, nSamples, …inputShape]. The last is the result. */
  async generateTrajectory(
    options: Omit<GenerateOptions, 'batchSize' | 'onBatch'> = {},
  ): Promise<{ x: tf.Tensor; x0: tf.Tensor }> {
    const frames: Frame[] = [];
    try {
      for await (const frame of generateSteps(this, options, true)) frames.push(frame);
      return tf.tidy(() => ({
        x: tf.stack(frames.map(({ x }) => x)),
        x0: tf.stack(frames.map(({ x0 }) => x0)),
      }));
    } finally {
      for (const { x, x0 } of frames) tf.dispose([x, x0]);
    }
  }

  /** `generate` for `n` samples. `scheduler` is another name for `sampler`. */
  async sample(
    n = 1,
    options: Omit<GenerateOptions, 'nSamples'> & { scheduler?: string } = {},
  ): Promise<tf.Tensor> {
    const { scheduler, sampler = scheduler, ...rest } = options;
    if (scheduler !== undefined && scheduler !== sampler)
      throw new InputError('Give either scheduler or sampler, not both.');
    if (((options as GenerateOptions).nSamples ?? n) !== n)
      throw new InputError('sample takes the number of samples as its first argument, not as nSamples.');
    return this.generate({ ...rest, sampler, nSamples: n });
  }

  /** From inputs to what is diffused. Only a latent model changes anything. */
  encode(images: tf.Tensor): tf.Tensor {
    return tf.clone(images);
  }

  /** The way back from `encode`. */
  decode(latents: tf.Tensor): tf.Tensor {
    return tf.clone(latents);
  }

  dispose(): void {
    for (const module of this.modules) module.dispose();
  }

  /** @internal The shape under diffusion of an input of another size. */
  latentShapeFor(shape: readonly number[]): readonly number[] {
    return shape;
  }

  /** @internal Fills in the model's sampling defaults. */
  plan(options: SolverOptions & ClippingOptions): ModelPlan {
    const steps =
      options.steps ?? (Array.isArray(options.spacing) ? undefined : this.config.numInferenceSteps);
    const plan = planSampling(this.schedule, {
      ...options,
      sampler: options.sampler ?? this.defaultSampler,
      steps,
    });
    return {
      ...plan,
      bound: boundOf({ ...options, clipDenoised: options.clipDenoised ?? this.config.clipDenoised }),
    };
  }

  /** @internal Continuous time is stretched to the range that sinusoidal embeddings are made for. */
  networkTime({ t }: Level): number {
    return this.schedule.numTimesteps ? t : 1000 * t;
  }

  /** @internal Runs the network. With `dropoutKeys` it is a training pass. */
  forward(
    weights: Weights,
    x: tf.Tensor,
    levels: readonly Level[],
    labels?: readonly number[],
    dropoutKeys?: readonly Key[],
  ): tf.Tensor {
    const channels = this.latentShape[this.latentShape.length - 1];
    expectShape('The input of the model', x, [
      levels.length,
      ...this.latentShape.slice(1).map(() => null),
      channels,
    ]);
    const time = levels.map((level) => this.networkTime(level));
    const input = levels.map((level) => scalingAt(this.config.predictionType, level).input);
    const pass = weights.pass({ time, labels: this.#labelsOrNull(labels, levels.length) }, dropoutKeys);
    return tf.tidy(() => {
      const output = this.#backbone.forward(
        input.every((scale) => scale === 1) ? tf.clone(x) : combine([input, x]),
        pass,
      );
      const outputShape = [...x.shape.slice(0, -1), channels * (this.config.learnSigma ? 2 : 1)];
      expectShape(`The output of the backbone "${this.#backbone.config.type}"`, output, outputShape);
      return output;
    });
  }

  /** @internal */
  denoiseWith(
    weights: Weights,
    x: tf.Tensor,
    levels: readonly Level[],
    labels?: readonly number[],
  ): Denoised {
    return tf.tidy(() => ({ ...this.#interpret(x, levels, this.forward(weights, x, levels, labels)) }));
  }

  protected levelsOf(x: tf.Tensor, t: Times): Level[] {
    const times = typeof t === 'number' ? new Array<number>(x.shape[0]).fill(t) : t;
    if (!Array.isArray(times) || times.length !== x.shape[0]) {
      throw new InputError(
        `t must be a number, or an array with a number for each of the ${x.shape[0]} samples.`,
      );
    }
    return times.map((time) => this.schedule.level(time));
  }

  #labelsOrNull(labels: readonly number[] | undefined, count: number): readonly number[] | undefined {
    if (this.numClasses === 0 && !labels) return undefined;
    const given = labels ?? this.nullLabel;
    if (given === undefined)
      throw new InputError('The model has no null class, so it needs a label for each sample.');
    return resolveLabels(this, given, count);
  }

  #predictInMode(x: tf.Tensor, levels: readonly Level[], labels?: Label | readonly Label[]): tf.Tensor {
    if (Array.isArray(labels) && labels.length !== levels.length) {
      throw new InputError(`There are ${labels.length} labels for ${levels.length} samples.`);
    }
    const numbers = labels === undefined ? undefined : resolveLabels(this, labels, levels.length);
    if (!this.#training) return this.forward(this.network.samplingWeights, x, levels, numbers);
    const keys = levels.map(() => splitKey(this.#dropoutStream, this.#dropoutDraws++));
    return this.forward(this.network.weights, x, levels, numbers, keys);
  }

  #interpret(x: tf.Tensor, levels: readonly Level[], output: tf.Tensor): Denoised {
    const [prediction, variance] = this.config.learnSigma ? tf.split(output, 2, output.rank - 1) : [output];
    const scalings = levels.map((level) => scalingAt(this.config.predictionType, level));
    const each = (key: 'skip' | 'out'): Coefficient => scalings.map((scaling) => scaling[key]);
    const x0 = combine([each('skip'), x], [each('out'), prediction]);
    return variance ? { x0, logVariance: learnedLogVariance(this.schedule, levels, variance) } : { x0 };
  }
}

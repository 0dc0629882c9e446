import {
  type BuiltBackbone,
  buildBackbone,
  type ConditionTensors,
  checkCondition,
  type Weights,
} from '@langevin/backbones';
import { type Coefficient, combine, expectShape, type Key, randomKey, splitKey } from '@langevin/backend';
import {
  type ConditionConfig,
  InputError,
  parseConfig,
  parseOptions,
  type TextEncoderConfig,
  textEncoderSchema,
} from '@langevin/config';
import { Conditioning, type GuidanceContext } from '@langevin/guidance';
import type { Denoised, SolverOptions } from '@langevin/samplers';
import {
  type ClippingOptions,
  type Plan,
  planSampling,
  type SamplerDefaults,
} from '@langevin/samplers/solver';
import type { Level, Schedule } from '@langevin/schedules';
import * as tf from '@tensorflow/tfjs-core';
import { latentShapeOf } from './codecs/autoencoder.js';
import { LatentSpace, type LatentSpaceConfig } from './codecs/latent-space.js';
import { conditionField } from './conditioners/condition-field.js';
import { classNumbers, type Label, type Labels, namesOf, resolveLabels } from './conditioners/labels.js';
import { expectSameEncoder, isAdapted, type TextEncoder } from './conditioners/text-encoder.js';
import { onHost } from './host-values.js';
import { learnedLogVariance } from './learned-variance.js';
import { type ModelOptions, modelOptionsSchema } from './model-options.js';
import { type PredictionType, scalingAt } from './prediction.js';
import { type ImportedConfig, importedDefaults } from './sampling/scheduler-migration.js';
import { withFlatGradient } from './weights/flat-gradient.js';
import { Module } from './weights/module.js';

/** The keys that every family's config has. */
export interface ModelConfig extends ImportedConfig {
  readonly type: string;
  readonly name?: string;
  readonly inputShape: readonly number[];
  readonly numClasses: number;
  readonly condition?: ConditionConfig;
  readonly textEncoder?: TextEncoderConfig;
  readonly labelDropout: number;
  readonly predictionType: PredictionType;
  readonly lossType: 'mse' | 'l1' | 'huber';
  readonly clipDenoised?: boolean;
  readonly learnSigma?: boolean;
  readonly inpainting?: boolean;
  readonly sampler?: string;
  readonly numInferenceSteps?: number;
  readonly cfgScale: number;
  readonly cfgInterval?: readonly number[];
}

/** What sets one family apart. */
export interface Family {
  schedule: Schedule;
  backbone: { readonly type?: string };
  /** Where the config names none. */
  sampler: string;
  /** Where to diffuse, if not on the input itself. */
  latentSpace?: LatentSpaceConfig;
  /** In place of `latentSpace`, for a subclass with its own `encode` and `decode`. */
  latentShape?: readonly number[];
}

/** The name of an encoder that was read from a map of files, and so has no place. */
const FROM_MEMORY = 'The folder';

/** One time for all samples, or one for each. */
export type Times = number | readonly number[] | tf.Tensor;

/** A model's parts: noise levels, a network and perhaps a latent space. Here its prediction becomes a clean sample. */
export abstract class DenoisingModel<Config extends ModelConfig = ModelConfig> {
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
  /** @internal */
  readonly latentSpace: LatentSpace | undefined;

  readonly #backbone: BuiltBackbone;
  readonly #dropoutStream: Key;
  #dropoutDraws = 0;
  #training = false;
  /** Those of the loss that is being computed. */
  #lossWeights: Weights | undefined;
  #textEncoder: TextEncoder | undefined;

  protected constructor(config: Config, family: Family, options: ModelOptions) {
    const { seed, classNames, weights } = parseOptions(modelOptionsSchema, options, 'options');
    if (classNames && classNames.length !== config.numClasses) {
      throw new InputError(
        `There are ${classNames.length} class names, but numClasses is ${config.numClasses}.`,
      );
    }
    const { schedule, backbone, latentSpace } = family;
    const { inputShape, numClasses, condition, labelDropout, learnSigma } = config;
    const latentShape = latentSpace
      ? latentShapeOf(latentSpace, inputShape)
      : (family.latentShape ?? inputShape);
    this.#backbone = buildBackbone(
      { ...backbone, type: backbone.type ?? (latentShape.length === 1 ? 'mlp' : 'unet') },
      {
        inputShape: latentShape,
        outChannels: latentShape[latentShape.length - 1] * (learnSigma ? 2 : 1),
        numLabels: numClasses + (numClasses > 0 && labelDropout > 0 ? 1 : 0),
        condition,
      },
    );
    this.config = Object.freeze({
      ...config,
      ...('backbone' in config && { backbone: this.#backbone.config }),
      // On an imported model, the default depends on the sampler.
      ...(!importedDefaults(config, family.sampler) && {
        clipDenoised:
          config.clipDenoised ?? (latentShape.length === 3 && !latentSpace && !family.latentShape),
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
    try {
      this.latentSpace = latentSpace && new LatentSpace(latentSpace, options);
    } catch (error) {
      this.network.dispose();
      throw error;
    }
  }

  /** @internal What training has measured, as a checkpoint holds it. */
  get measurements(): { latentScaleFactor?: number } {
    return { latentScaleFactor: this.latentSpace?.measuredScale };
  }

  set measurements({ latentScaleFactor }: { latentScaleFactor?: number }) {
    if (this.latentSpace) this.latentSpace.measuredScale = latentScaleFactor;
  }

  /** The name of a class, and then any others that find it. */
  namesOf(label: number): readonly string[] {
    return namesOf(this, label);
  }

  /** What encodes prompts, once `useTextEncoder` has given it. */
  get textEncoder(): TextEncoder | undefined {
    return this.#textEncoder;
  }

  /**
   * Takes a handle on the encoder that the config names, and refuses any other. The config then says where this one
   * came from. LoRA adapters on the model's encoder stay, unless this one has its own. The caller still owns `encoder`.
   */
  useTextEncoder(encoder: TextEncoder): void {
    expectSameEncoder(this.config.textEncoder, encoder);
    const replaced = this.#textEncoder;
    if (isAdapted(encoder) || !isAdapted(replaced)) {
      const { attendsToPadding: _, ...own } = encoder.config;
      const attendsToPadding = this.config.textEncoder?.attendsToPadding;
      this.#textEncoder = encoder.clone(
        Object.freeze({ ...own, ...(attendsToPadding && { attendsToPadding }) }),
      );
      replaced?.dispose();
    }
    const { name, subfolder, revision } = encoder.config;
    if (name === FROM_MEMORY) return;
    const textEncoder = { ...this.config.textEncoder, name, subfolder, revision };
    Object.assign(this, {
      config: Object.freeze({ ...this.config, textEncoder: parseConfig(textEncoderSchema, textEncoder) }),
    });
  }

  /** Every network that a checkpoint holds. It only names a text encoder. */
  get modules(): readonly Module[] {
    return this.latentSpace ? [this.network, this.latentSpace.autoencoder.module] : [this.network];
  }

  /** The config of the denoising network, with its defaults filled in. */
  get backbone(): BuiltBackbone['config'] {
    return this.#backbone.config;
  }

  get parameterCount(): number {
    return this.modules.flatMap(({ parameters }) => parameters).reduce((total, { size }) => total + size, 0);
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

  /**
   * The network's own output for `x` at time `t`. Without labels, a model with classes uses its null class.
   * A `condition` of `null` is withheld, as guidance does.
   */
  predict(x: tf.Tensor, t: Times, labels?: Labels, condition?: ConditionTensors | null): tf.Tensor {
    return this.#predictInMode(x, this.levelsOf(x, t), labels, condition);
  }

  /** The predicted clean sample, not clipped. */
  denoise(x: tf.Tensor, t: Times, labels?: Labels, condition?: ConditionTensors | null): Denoised {
    const levels = this.levelsOf(x, t);
    return tf.tidy(() => ({
      ...this.interpret(x, levels, this.#predictInMode(x, levels, labels, condition)),
    }));
  }

  /** The model as samplers and guidance see it: no dropout, and no clipping. */
  denoiser(
    weights?: Weights,
  ): (x: tf.Tensor, level: Level, labels?: readonly number[], conditioning?: Conditioning) => Denoised {
    return (x, level, labels, conditioning = new Conditioning(labels)) =>
      this.#callWith(weights, (chosen) => ({
        ...this.denoiseWith(chosen, x, new Array<Level>(x.shape[0]).fill(level), conditioning),
      }));
  }

  /** From inputs to what is diffused. Only a latent model changes anything. */
  encode(images: tf.Tensor): tf.Tensor {
    return this.latentSpace?.encode(images) ?? tf.clone(images);
  }

  /** The way back from `encode`. */
  decode(latents: tf.Tensor): tf.Tensor {
    return this.latentSpace?.decode(latents) ?? tf.clone(latents);
  }

  dispose(): void {
    for (const module of this.modules) module.dispose();
    this.#textEncoder?.dispose();
  }

  /** @internal The shape under diffusion of an input of another size. */
  latentShapeFor(shape: readonly number[]): readonly number[] {
    return this.latentSpace ? latentShapeOf(this.latentSpace.config, shape) : shape;
  }

  /** @internal Checks what a caller says of the samples. It shares the tensors. Prompts stand for the sequence. */
  conditioning(
    labels: Label | readonly Label[] | undefined,
    tensors: ConditionTensors | null | undefined,
    hasPrompts = false,
  ): Conditioning {
    const { labelDropout } = this.config;
    const condition = hasPrompts ? { ...this.config.condition, sequence: undefined } : this.config.condition;
    if (tensors === null && condition && labelDropout === 0)
      throw new InputError('The model was trained with labelDropout 0, so its condition cannot be withheld.');
    if (tensors !== null)
      checkCondition(condition ?? {}, parseOptions(conditionField, tensors, 'condition') ?? {});
    return new Conditioning(labels === undefined ? undefined : classNumbers(this, labels), tensors ?? {}, [
      tensors === null,
    ]);
  }

  /** @internal */
  guidanceContext(conditioning: Conditioning): GuidanceContext {
    const { nullLabel, schedule, config } = this;
    const canDrop = config.labelDropout > 0 && (this.numClasses > 0 || config.condition);
    const unconditional = canDrop ? conditioning.drop(nullLabel) : undefined;
    return {
      labels: conditioning.labels,
      unconditionalLabel: nullLabel,
      conditioning,
      unconditional,
      schedule,
    };
  }

  /** @internal Fills in the model's sampling defaults. */
  plan(options: SolverOptions & ClippingOptions): Plan {
    const { config } = this;
    const { sampler = this.defaultSampler, clipDenoised = config.clipDenoised } = options;
    const steps = options.steps ?? (Array.isArray(options.spacing) ? undefined : config.numInferenceSteps);
    return planSampling(
      this.schedule,
      { ...options, sampler, steps, clipDenoised },
      this.samplerDefaults(sampler),
    );
  }

  /** @internal How this model has a sampler run, where a call does not say. */
  samplerDefaults(sampler: SolverOptions['sampler']): SamplerDefaults {
    return importedDefaults(this.config, sampler) ?? {};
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
    { labels, tensors, dropped }: Conditioning,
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
    const pass = weights.pass(
      { time, labels: this.#labelsOrNull(labels, levels.length), tensors, dropped },
      dropoutKeys,
    );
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
    conditioning: Conditioning,
  ): Denoised {
    return tf.tidy(() => ({ ...this.interpret(x, levels, this.forward(weights, x, levels, conditioning)) }));
  }

  protected levelsOf(x: tf.Tensor, t: Times): Level[] {
    if (!x?.shape) throw new InputError('The input of the model must be a tensor.');
    const given = onHost('t', t);
    const times = typeof given === 'number' ? new Array<number>(x.shape[0]).fill(given) : given;
    if (!Array.isArray(times) || times.length !== x.shape[0]) {
      throw new InputError(
        `t must be a number, or an array or tensor with a number for each of the ${x.shape[0]} samples.`,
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

  #predictInMode(
    x: tf.Tensor,
    levels: readonly Level[],
    given: Labels | undefined,
    condition: ConditionTensors | null | undefined,
  ): tf.Tensor {
    const labels = onHost('labels', given);
    if (Array.isArray(labels) && labels.length !== levels.length) {
      throw new InputError(`There are ${labels.length} labels for ${levels.length} samples.`);
    }
    const uneven = Object.entries(condition ?? {}).find(
      ([, tensor]) => ![1, levels.length].includes(tensor?.shape?.[0] ?? 1),
    );
    if (uneven)
      throw new InputError(
        `condition.${uneven[0]} needs one row, or one for each of the ${levels.length} samples.`,
      );
    return tf.tidy(() => {
      const conditioning = this.conditioning(labels, condition).slice(0, levels.length);
      if (!this.#training)
        return this.#callWith(undefined, (weights) => this.forward(weights, x, levels, conditioning));
      const keys = levels.map(() => splitKey(this.#dropoutStream, this.#dropoutDraws++));
      return this.#callWith(this.#lossWeights ?? this.network.weights, (weights) =>
        this.forward(weights, x, levels, conditioning, keys),
      );
    });
  }

  /** Runs a caller's own pass on `given`, or else on the weights of the running loss, or else on the sampling ones. */
  #callWith<T extends tf.TensorContainer>(given: Weights | undefined, pass: (weights: Weights) => T): T {
    const weights = given ?? this.#lossWeights ?? this.network.samplingWeights;
    if (weights === this.#lossWeights) return pass(weights);
    return withFlatGradient(weights, given ? undefined : this.network.weights, pass);
  }

  /** @internal While `loss` runs, direct calls use `weights`, whatever the mode. */
  insideLoss<T>(weights: Weights, loss: () => T): T {
    const outer = this.#lossWeights;
    this.#lossWeights = weights;
    try {
      return loss();
    } finally {
      this.#lossWeights = outer;
    }
  }

  /** @internal From the network's output to the clean sample. */
  interpret(x: tf.Tensor, levels: readonly Level[], output: tf.Tensor): Denoised {
    const [prediction, variance] = this.config.learnSigma ? tf.split(output, 2, output.rank - 1) : [output];
    const scalings = levels.map((level) => scalingAt(this.config.predictionType, level));
    const each = (key: 'skip' | 'out'): Coefficient => scalings.map((scaling) => scaling[key]);
    const x0 = combine([each('skip'), x], [each('out'), prediction]);
    return variance ? { x0, logVariance: learnedLogVariance(this.schedule, levels, variance) } : { x0 };
  }
}

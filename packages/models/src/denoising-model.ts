import {
  type BuiltBackbone,
  Conditioning,
  type ConditionTensors,
  type Pass,
  type Variation,
  type Weights,
} from '@langevin/backbones';
import { type Coefficient, combine, expectShape, type Key, randomKey, splitKey } from '@langevin/backend';
import {
  type AnyModelOptions,
  InputError,
  type ModelConfig,
  parseModelConfig,
  parseOptions,
} from '@langevin/config';
import type { GuidanceContext } from '@langevin/guidance';
import type { Denoised } from '@langevin/samplers';
import type { Level, Schedule } from '@langevin/schedules';
import * as tf from '@tensorflow/tfjs-core';
import { buildParts } from './build-parts.js';
import { type PackedPart, replacePart } from './checkpoint/packed-part.js';
import type { BuiltCodec } from './codecs/codec.js';
import { LatentSpace } from './codecs/latent-space.js';
import { conditionField } from './conditioners/condition-field.js';
import type { Conditions } from './conditioners/conditions.js';
import { classNumbers, type Label, type Labels, resolveLabels } from './conditioners/labels.js';
import type { TextEncoder } from './conditioners/text-encoder.js';
import { expectBatch } from './expect-batch.js';
import { onHost } from './host-values.js';
import { type ModelOptions, modelOptionsSchema } from './model-options.js';
import { learnedLogVariance } from './process/learned-variance.js';
import { levelsOf, type Times } from './process/levels.js';
import { scalingAt } from './process/prediction.js';
import { withFlatGradient } from './weights/flat-gradient.js';
import type { Module } from './weights/module.js';

/** A model's parts, joined into one denoiser. It is all that sampling needs of a `DiffusionModel`. */
export class DenoisingModel {
  readonly schedule: Schedule;
  readonly codec: BuiltCodec;
  readonly conditions: Conditions;
  /** The shape of one sample under diffusion: the input's, or its latent's. */
  readonly latentShape: readonly number[];
  /** The weights of the denoising network, and of the conditioners that have any. */
  readonly network: Module;
  classNames: readonly string[] | undefined;
  /** @internal For each class, its name and then any others that find it. */
  classSynonyms: readonly (readonly string[])[] | undefined;

  #config: ModelConfig;
  #safetyChecker: PackedPart | undefined;
  readonly #backbone: BuiltBackbone;
  readonly #dropoutStream: Key;
  #dropoutDraws = 0;
  #training = false;
  /** Those of the loss that is being computed. */
  #lossWeights: Weights | undefined;

  constructor(given: AnyModelOptions, options: ModelOptions = {}) {
    const config = parseModelConfig(given);
    const { seed, classNames, weights } = parseOptions(modelOptionsSchema, options, 'options');
    if (classNames && classNames.length !== config.numClasses)
      throw new InputError(
        `There are ${classNames.length} class names, but numClasses is ${config.numClasses}.`,
      );
    this.classNames = classNames;
    this.#dropoutStream = splitKey(randomKey(seed), 'dropout');
    const parts = buildParts(config, { seed, weights });
    this.#config = parts.config;
    this.schedule = parts.schedule;
    this.codec = parts.codec;
    this.latentShape = parts.latentShape;
    this.conditions = parts.conditions;
    this.#backbone = parts.backbone;
    this.network = parts.network;
  }

  /** With every part written out, and every default filled in. */
  get config(): ModelConfig {
    return this.#config;
  }

  /** A pipeline's safety checker, which blacks out the images that it flags. Set it to `undefined` to go without. */
  get safetyChecker(): PackedPart | undefined {
    return this.#safetyChecker;
  }

  set safetyChecker(checker: PackedPart | undefined) {
    this.#safetyChecker = replacePart(this.#safetyChecker, checker);
  }

  /** The codec, if it is an autoencoder. */
  get latentSpace(): LatentSpace | undefined {
    return this.codec instanceof LatentSpace ? this.codec : undefined;
  }

  /**
   * Takes a handle on an encoder that the config names, and refuses any other. The config then says where this one
   * came from. LoRA adapters on the model's encoder stay, unless this one has its own. The caller still owns `encoder`.
   * With `condition`, only the condition of that name gets it.
   */
  useTextEncoder(encoder: TextEncoder, condition?: string): void {
    this.conditions.useEncoder(encoder, condition);
    this.#config = Object.freeze({ ...this.config, conditions: this.conditions.config });
  }

  /** Every network that a checkpoint holds. It only names a text encoder. */
  get modules(): readonly Module[] {
    return [this.network, ...(this.codec.modules ?? []), ...this.conditions.modules];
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
    return this.#predictInMode(x, levelsOf(this.schedule, x, t), labels, condition);
  }

  /** The predicted clean sample, not clipped. */
  denoise(x: tf.Tensor, t: Times, labels?: Labels, condition?: ConditionTensors | null): Denoised {
    const levels = levelsOf(this.schedule, x, t);
    return tf.tidy(() => ({
      ...this.interpret(x, levels, this.#predictInMode(x, levels, labels, condition)),
    }));
  }

  /** The model as samplers and guidance see it: no dropout, and no clipping. */
  denoiser(
    weights?: Weights,
    variation?: Variation,
  ): (x: tf.Tensor, level: Level, labels?: readonly number[], conditioning?: Conditioning) => Denoised {
    return (x, level, labels, conditioning = new Conditioning(labels)) =>
      this.#callWith(weights, (chosen) => ({
        ...this.denoiseWith(chosen, x, new Array<Level>(x.shape[0]).fill(level), conditioning, variation),
      }));
  }

  /** From inputs to what is diffused. */
  encode(samples: tf.Tensor, variation?: Variation): tf.Tensor {
    return tf.tidy(() => tf.clone(this.codec.encode(samples, variation)));
  }

  /** The way back from `encode`. */
  decode(latents: tf.Tensor): tf.Tensor {
    return tf.tidy(() => tf.clone(this.codec.decode(latents)));
  }

  /** The shape under diffusion of an input of another size. */
  latentShapeFor(shape: readonly number[]): readonly number[] {
    return this.codec.latentShapeFor(shape);
  }

  dispose(): void {
    for (const module of this.modules) module.dispose();
    this.conditions.dispose();
    this.safetyChecker = undefined;
  }

  /**
   * Checks what a caller says of the samples, and shares the tensors. `null` withholds them. With `isRequest`, those
   * that `conditions.prepare` makes may be absent.
   */
  conditioning(
    labels: Label | readonly Label[] | undefined,
    tensors: ConditionTensors | null | undefined,
    isRequest = false,
  ): Conditioning {
    if (tensors !== null)
      this.conditions.check(parseOptions(conditionField, tensors, 'condition') ?? {}, {
        isPrepared: !isRequest,
      });
    else if (!this.conditions.isEmpty && this.config.labelDropout === 0)
      throw new InputError('The model was trained with labelDropout 0, so its condition cannot be withheld.');
    return new Conditioning(labels === undefined ? undefined : classNumbers(this, labels), tensors ?? {}, [
      tensors === null,
    ]);
  }

  /** What a guidance needs to know of a batch. */
  guidanceContext(conditioning: Conditioning): GuidanceContext {
    const { nullLabel, schedule, config } = this;
    const canDrop = config.labelDropout > 0 && (this.numClasses > 0 || this.conditions.canBeDropped);
    const unconditional = canDrop ? conditioning.drop(nullLabel) : undefined;
    return {
      labels: conditioning.labels,
      unconditionalLabel: nullLabel,
      conditioning,
      unconditional,
      schedule,
      skipAt: (level) => scalingAt(config.predictionType, level).skip,
    };
  }

  /** Continuous time is stretched to the range that sinusoidal embeddings are made for. */
  networkTime({ t }: Level): number {
    return this.schedule.numTimesteps ? t : 1000 * t;
  }

  /** The shape of one sample in the middle of the network, if its backbone shows that. */
  get middleShape(): readonly number[] | undefined {
    return this.#backbone.middleShape;
  }

  /** What the height and the width of a picture must be multiples of, for it to tile. It refuses a model that cannot. */
  tileMultiple(): number {
    const { inputShape, codec } = this.config;
    const multiple = this.#backbone.tileMultiple();
    if (inputShape.length === 3 && (this.latentSpace || codec.type === 'pixels'))
      return (multiple * inputShape[0]) / this.latentShape[0];
    throw new InputError("Only a model of images can tile, in pixels or in an autoencoder's latents.");
  }

  /** Runs the network. With `dropoutKeys` it is a training pass. `onMiddle` is lent the network's middle. */
  forward(
    weights: Weights,
    x: tf.Tensor,
    levels: readonly Level[],
    { labels, tensors, dropped }: Conditioning,
    dropoutKeys?: readonly Key[],
    onMiddle?: Pass['onMiddle'],
    variation?: Variation,
  ): tf.Tensor {
    const channels = this.latentShape[this.latentShape.length - 1];
    expectBatch('The input of the model', x, this.latentShape, levels.length);
    const time = levels.map((level) => this.networkTime(level));
    const input = levels.map((level) => scalingAt(this.config.predictionType, level).input);
    const pass = weights.pass(
      { time, labels: this.#labelsOrNull(labels, levels.length), tensors, dropped },
      dropoutKeys,
    );
    return tf.tidy(() => {
      const output = this.#backbone.forward(
        input.every((scale) => scale === 1) ? tf.clone(x) : combine([input, x]),
        { ...pass, ...variation, onMiddle, tensors: this.conditions.encode(pass) },
      );
      const outputShape = [...x.shape.slice(0, -1), channels * (this.config.learnSigma ? 2 : 1)];
      expectShape(`The output of the backbone "${this.#backbone.config.type}"`, output, outputShape);
      return output;
    });
  }

  /** The clean sample that the network predicts with these weights. */
  denoiseWith(
    weights: Weights,
    x: tf.Tensor,
    levels: readonly Level[],
    conditioning: Conditioning,
    variation?: Variation,
  ): Denoised {
    return tf.tidy(() => {
      const output = this.forward(weights, x, levels, conditioning, undefined, undefined, variation);
      return { ...this.interpret(x, levels, output) };
    });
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

  /** While `loss` runs, direct calls use `weights`, whatever the mode. */
  insideLoss<T>(weights: Weights, loss: () => T): T {
    const outer = this.#lossWeights;
    this.#lossWeights = weights;
    try {
      return loss();
    } finally {
      this.#lossWeights = outer;
    }
  }

  /** From the network's output to the clean sample. */
  interpret(x: tf.Tensor, levels: readonly Level[], output: tf.Tensor): Denoised {
    const [prediction, variance] = this.config.learnSigma ? tf.split(output, 2, output.rank - 1) : [output];
    const scalings = levels.map((level) => scalingAt(this.config.predictionType, level));
    const each = (key: 'skip' | 'out'): Coefficient => scalings.map((scaling) => scaling[key]);
    const x0 = combine([each('skip'), x], [each('out'), prediction]);
    return variance ? { x0, logVariance: learnedLogVariance(this.schedule, levels, variance) } : { x0 };
  }
}

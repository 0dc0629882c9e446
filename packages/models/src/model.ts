import {
  type BuiltBackbone,
  buildBackbone,
  Conditioning,
  type ConditionTensors,
  Scope,
  type Weights,
} from '@langevin/backbones';
import { type Coefficient, combine, expectShape, type Key, randomKey, splitKey } from '@langevin/backend';
import {
  type AnyModelOptions,
  type ConditionConfig,
  decidesClipping,
  InputError,
  type ModelConfig,
  parseModelConfig,
  parseOptions,
  parsePart,
  type TextEncoderConfig,
} from '@langevin/config';
import type { GuidanceContext } from '@langevin/guidance';
import type { Denoised, Frame, SamplerName } from '@langevin/samplers';
import type { Level, Schedule } from '@langevin/schedules';
import * as tf from '@tensorflow/tfjs-core';
import type { PackedPart } from './checkpoint/packed-part.js';
import { type BuiltCodec, codecs } from './codecs/codec.js';
import { autoencoderCodec, LatentSpace } from './codecs/latent-space.js';
import { pixels } from './codecs/pixels.js';
import { conditionField } from './conditioners/condition-field.js';
import { type ConditionedData, Conditions } from './conditioners/conditions.js';
import { classNumbers, type Label, type Labels, namesOf, resolveLabels } from './conditioners/labels.js';
import type { TextEncoder } from './conditioners/text-encoder.js';
import type { DenoisingModel } from './denoising-model.js';
import { onHost } from './host-values.js';
import { type ModelOptions, modelOptionsSchema } from './model-options.js';
import { learnedLogVariance } from './process/learned-variance.js';
import { levelsOf, scheduleOf, type Times } from './process/levels.js';
import { type NoiseOptions, PaperSteps, type ReverseStepOptions } from './process/paper-steps.js';
import { scalingAt } from './process/prediction.js';
import {
  type GenerateInput,
  type GenerateOptions,
  generate,
  generateSteps,
  type TrajectoryOptions,
} from './sampling/generate.js';
import { checkSampling } from './sampling/plan.js';
import { withFlatGradient } from './weights/flat-gradient.js';
import { Module } from './weights/module.js';

codecs.builtIn(pixels);
codecs.builtIn(autoencoderCodec);

/** A model of any mix of parts: a process, a codec, conditioners and a network. */
export class DiffusionModel implements DenoisingModel {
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
  /** A pipeline's safety checker, which blacks out the images that it flags. Set it to `undefined` to go without. */
  safetyChecker: PackedPart | undefined;

  #config: ModelConfig;
  readonly #backbone: BuiltBackbone;
  readonly #paperSteps = new PaperSteps(this);
  readonly #dropoutStream: Key;
  #dropoutDraws = 0;
  #training = false;
  /** Those of the loss that is being computed. */
  #lossWeights: Weights | undefined;

  constructor(given: AnyModelOptions, options: ModelOptions = {}) {
    const config = parseModelConfig(given);
    const { seed, classNames, weights } = parseOptions(modelOptionsSchema, options, 'options');
    const { inputShape, numClasses, labelDropout, learnSigma, clipDenoised, sampling = {} } = config;
    if (classNames && classNames.length !== numClasses)
      throw new InputError(`There are ${classNames.length} class names, but numClasses is ${numClasses}.`);
    this.classNames = classNames;
    this.#dropoutStream = splitKey(randomKey(seed), 'dropout');
    this.schedule = scheduleOf(config.process);
    checkSampling(this.schedule, config, config.sampler);

    const codec = codecs.get(config.codec.type);
    const codecConfig = parsePart(codec.schema, config.codec, 'model.codec');
    this.codec = codec.build(codecConfig, { inputShape, options: { seed, weights } });
    try {
      const { canClip = false } = this.codec;
      if (clipDenoised && !canClip)
        throw new InputError(
          'model.clipDenoised is true: latents do not lie in [-1, 1], so they are never clipped. Remove it.',
        );
      const latentShape = this.codec.latentShapeFor(inputShape);
      const scope = new Scope();
      this.latentShape = latentShape;
      this.conditions = new Conditions(config, { latentShape, codec: this.codec }, scope);
      this.#backbone = buildBackbone(
        config.backbone,
        {
          inputShape: latentShape,
          outChannels: latentShape[latentShape.length - 1] * (learnSigma ? 2 : 1),
          numLabels: numClasses + (numClasses > 0 && labelDropout > 0 ? 1 : 0),
          condition: this.conditions.encodedShapes,
        },
        scope,
      );
      const clips = canClip && latentShape.length === 3;
      this.#config = Object.freeze({
        ...config,
        codec: codecConfig,
        conditions: this.conditions.config,
        backbone: this.#backbone.config,
        // Where clipping depends on the sampler, the default must not stand above the samplers' own values.
        ...(decidesClipping(sampling)
          ? { sampling: Object.freeze({ clipDenoised: clips, ...sampling }) }
          : { clipDenoised: clipDenoised ?? clips }),
      });
      this.network = new Module('network', this.#backbone.parameters, { seed, weights });
    } catch (error) {
      for (const module of this.codec.modules ?? []) module.dispose();
      throw error;
    }
  }

  /** With every part written out, and every default filled in. */
  get config(): ModelConfig {
    return this.#config;
  }

  get defaultSampler(): string {
    return this.config.sampler;
  }

  /** The codec, if it is an autoencoder. */
  get latentSpace(): LatentSpace | undefined {
    return this.codec instanceof LatentSpace ? this.codec : undefined;
  }

  /** The sizes of the tensors that go with a sample, in the form of a dataset's `condition`. */
  get conditionShapes(): ConditionConfig | undefined {
    return this.conditions.shapes;
  }

  get takesPrompts(): boolean {
    return this.conditions.takes('prompts');
  }

  /** What training has measured, as a checkpoint holds it. */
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

  /** What encodes prompts, once `useTextEncoder` has given it. Of several, it is the first by its condition's name. */
  get textEncoder(): TextEncoder | undefined {
    return this.conditions.texts[0]?.encoder;
  }

  /** Which encoder `textEncoder` must be, and where it was last found. */
  get textEncoderConfig(): TextEncoderConfig | undefined {
    return this.conditions.texts[0]?.config;
  }

  /**
   * Takes a handle on an encoder that the config names, and refuses any other. The config then says where this one
   * came from. LoRA adapters on the model's encoder stay, unless this one has its own. The caller still owns `encoder`.
   */
  useTextEncoder(encoder: TextEncoder): void {
    this.conditions.useEncoder(encoder);
    this.#config = Object.freeze({ ...this.config, conditions: this.conditions.config });
  }

  /** Every network that a checkpoint holds. It only names a text encoder. */
  get modules(): readonly Module[] {
    return [this.network, ...(this.codec.modules ?? [])];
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
  ): (x: tf.Tensor, level: Level, labels?: readonly number[], conditioning?: Conditioning) => Denoised {
    return (x, level, labels, conditioning = new Conditioning(labels)) =>
      this.#callWith(weights, (chosen) => ({
        ...this.denoiseWith(chosen, x, new Array<Level>(x.shape[0]).fill(level), conditioning),
      }));
  }

  /** ∇ log p(x) at time `t`, which is (α·x0 − x)/σ², times `scoreScaling`. */
  score(x: tf.Tensor, t: Times, labels?: Labels, condition?: ConditionTensors | null): tf.Tensor {
    const levels = levelsOf(this.schedule, x, t);
    if (levels.some(({ sigma }) => sigma === 0))
      throw new InputError('There is no noise at t = 0, so the score is not defined there.');
    const gains = levels.map(({ sigma }) => (this.config.scoreScaling ?? 1) / sigma ** 2);
    return tf.tidy(() =>
      combine(
        [levels.map(({ alpha }, index) => alpha * gains[index]), this.denoise(x, t, labels, condition).x0],
        [gains.map((gain) => -gain), x],
      ),
    );
  }

  /** α·x0 + σ·noise at time `t` (Ho et al. 2020, eq. 4). */
  qSample(x0: tf.Tensor, t: Times, noise: tf.Tensor): tf.Tensor {
    return this.#paperSteps.qSample(x0, t, noise);
  }

  /** Noises `x0` to time `t`, and returns the noise too. A seed fixes the noise, which is otherwise fresh on each call. */
  forwardDiffusion(
    x0: tf.Tensor,
    t: Times,
    options: NoiseOptions = {},
  ): { noisy: tf.Tensor; noise: tf.Tensor } {
    return this.#paperSteps.forwardDiffusion(x0, t, options);
  }

  /** On discrete timesteps, the Gaussian p(xₜ₋₁ | xₜ) and the clean sample behind it. At t = 0 the variance is that of t = 1. */
  pMeanVariance(
    x: tf.Tensor,
    t: Times,
    options: ReverseStepOptions = {},
  ): Record<'mean' | 'variance' | 'logVariance' | 'x0', tf.Tensor> {
    return this.#paperSteps.pMeanVariance(x, t, options);
  }

  /**
   * One reverse step on discrete timesteps, with no noise at t = 0. Each timestep draws its own noise from the seed, as
   * `generate` does. Without a seed, a timestep that comes again draws fresh noise.
   */
  pSample(x: tf.Tensor, t: Times, options: ReverseStepOptions & NoiseOptions = {}): tf.Tensor {
    return this.#paperSteps.pSample(x, t, options);
  }

  /**
   * Draws samples, as [nSamples, …inputShape]. What the options leave open comes from the model's config: its sampler,
   * steps, guidance and clipping.
   */
  generate(options: GenerateOptions | GenerateInput = {}): Promise<tf.Tensor> {
    return generate(this, options);
  }

  /** As `generate` in one batch, but yields the noisy samples and the predicted clean ones after each step. */
  generateSteps(options: TrajectoryOptions = {}): AsyncGenerator<Frame> {
    return generateSteps(this, options);
  }

  /** As `generateSteps`, with the steps stacked as [steps, nSamples, …inputShape]. The last is the result. */
  async generateTrajectory(options: TrajectoryOptions = {}): Promise<{ x: tf.Tensor; x0: tf.Tensor }> {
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
    options: Omit<GenerateInput, 'nSamples'> & { scheduler?: SamplerName | (string & {}) } = {},
  ): Promise<tf.Tensor> {
    const { scheduler, sampler = scheduler, ...rest } = options;
    if (scheduler !== undefined && scheduler !== sampler)
      throw new InputError('Give either scheduler or sampler, not both.');
    if (((options as GenerateInput).nSamples ?? n) !== n)
      throw new InputError('sample takes the number of samples as its first argument, not as nSamples.');
    return this.generate({ ...rest, sampler, nSamples: n });
  }

  /** From inputs to what is diffused. */
  encode(samples: tf.Tensor): tf.Tensor {
    return tf.tidy(() => tf.clone(this.codec.encode(samples)));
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
  }

  /** Refuses data whose conditions are not the model's. */
  checkData(data: ConditionedData): void {
    this.conditions.checkData(data);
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

  /**
   * What training tells the network. It drops all at the rate `labelDropout`, for guidance, and beside conditions also
   * the labels alone, so that the conditions work without a class. `draw` gives each sample a uniform number from a
   * stream. Without it nothing is dropped.
   */
  dropConditions(
    conditioning: Conditioning,
    draw?: (stream: string) => (sample: number) => number,
  ): Conditioning {
    const { nullLabel, numClasses } = this;
    const { isEmpty } = this.conditions;
    const given = numClasses > 0 ? conditioning : conditioning.withLabels(undefined);
    if (!draw || (numClasses === 0 && isEmpty)) return given;
    const dropped = (from: Conditioning, stream: string): Conditioning => {
      const uniform = draw(stream);
      return from.drop(nullLabel, (sample) => uniform(sample) < this.config.labelDropout);
    };
    const relabelled = given.withLabels(dropped(given, 'labels').labels);
    return isEmpty ? relabelled : dropped(relabelled, 'condition');
  }

  /** What a guidance needs to know of a batch. */
  guidanceContext(conditioning: Conditioning): GuidanceContext {
    const { nullLabel, schedule, config } = this;
    const canDrop = config.labelDropout > 0 && (this.numClasses > 0 || !this.conditions.isEmpty);
    const unconditional = canDrop ? conditioning.drop(nullLabel) : undefined;
    return {
      labels: conditioning.labels,
      unconditionalLabel: nullLabel,
      conditioning,
      unconditional,
      schedule,
    };
  }

  /** Continuous time is stretched to the range that sinusoidal embeddings are made for. */
  networkTime({ t }: Level): number {
    return this.schedule.numTimesteps ? t : 1000 * t;
  }

  /** Runs the network. With `dropoutKeys` it is a training pass. */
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
        { ...pass, tensors: this.conditions.encode(pass) },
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
  ): Denoised {
    return tf.tidy(() => ({ ...this.interpret(x, levels, this.forward(weights, x, levels, conditioning)) }));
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

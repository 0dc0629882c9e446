// What generation and editing share: the options, the guided denoiser, and the split into batches.

import type { Conditioning, ConditionTensors, Weights } from '@langevin/backbones';
import { consuming, type Key } from '@langevin/backend';
import { fields, InputError, MAX_SAMPLE_VALUES, warn } from '@langevin/config';
import * as z from '@langevin/config/internal/zod';
import type { ConditionalDenoiser, Guidance, GuidanceFunction } from '@langevin/guidance';
import type { AfterStep, Denoised, Denoiser, Frame, Progress, SolverOptions } from '@langevin/samplers';
import { countSteps, type Plan, sampleKeys, solve, solverFields } from '@langevin/samplers/solver';
import type { Level } from '@langevin/schedules';
import * as tf from '@tensorflow/tfjs-core';
import type { PackedPart } from '../checkpoint/packed-part.js';
import { Autoencoder } from '../codecs/autoencoder.js';
import { expectDecoderFor } from '../codecs/latent-space.js';
import { conditionField } from '../conditioners/condition-field.js';
import type { ConditionRequest } from '../conditioners/conditioner.js';
import type { Label } from '../conditioners/labels.js';
import { type PromptOptions, promptFields } from '../conditioners/prompts.js';
import type { DenoisingModel } from '../denoising-model.js';
import { settleWeights } from '../weights/quantize.js';
import type { Job, ResultBytes } from './job.js';
import { bytesOf, expectRoom, pixelsOf, rowsThatFit, samplesThatFit, sizeOf } from './memory.js';
import { planFor } from './plan.js';
import { guidanceFor, scaleFromNullClass } from './run-guidance.js';
import { Steering, type SteeringOptions, steeringFields } from './steering.js';

export interface RunOptions extends SolverOptions, PromptOptions, SteeringOptions {
  /** Sample i gets entry i mod k of k classes. By default a model cycles through its classes, or beside a condition uses its null class. */
  labels?: Label | readonly Label[];
  /** A tensor for each of the model's conditions, by its name. Sample i gets row i mod k of each tensor. */
  condition?: ConditionTensors;
  /** For a model that edits from pictures: a batch for each, of its own size. Sample i gets row i mod k of each. */
  references?: readonly tf.Tensor[];
  /** A scale of classifier-free guidance, or a guidance of your own. By default the config's `cfgScale` in its `cfgInterval`. */
  guidance?: number | Guidance | GuidanceFunction;
  /** From 0 to 1: how far guidance restores the deviation of the network's unguided output. By default 0. */
  guidanceRescale?: number;
  /** For a latent model: another autoencoder of the same latents, such as TAESD, to decode the results with. */
  decoder?: Autoencoder;
  /** By default the moving average of the weights is used, if there is one. `false` uses the live weights. */
  useEma?: boolean;
  /** By default 0. Sample i depends on the seed and on i alone. With a list, it is the first sample of entry i. */
  seed?: number | readonly number[];
  /** The i of the first sample, by default 0, to draw a later one alone. It moves only what the seed draws. */
  firstSample?: number;
  /** Samples at a time, by default as many as have 128×128 pixels in all. Fewer are taken if memory is short. It does not change the result. */
  batchSize?: number;
  /** Stops between two steps, and the call rejects with the signal's reason. */
  signal?: AbortSignal;
  /** @internal Is told of the job once it is known to fit, before any of its work. The call waits for what it returns. */
  onStart?: (job: Job) => unknown;
  /** Is called after each step, with the steps of all batches as its total. */
  onProgress?: (progress: Progress) => void;
  /** May replace the latents after each step. `first` is the number of the batch's first sample. */
  afterStep?: AfterStep<{ first: number }>;
  /** Is lent each finished batch of the result, in order. The call waits for what it returns. */
  onBatch?: (results: tf.Tensor) => unknown;
}

const label = z.union([z.int(), z.string()]);

export const runFields = {
  ...solverFields,
  labels: z
    .union([label, z.array(label)], 'expected a class or a list of classes, by number or name.')
    .optional(),
  condition: conditionField,
  references: z.array(z.instanceof(tf.Tensor)).optional(),
  ...promptFields,
  ...steeringFields,
  decoder: z
    .custom<Autoencoder>((value) => value instanceof Autoencoder, 'expected an Autoencoder.')
    .optional(),
  guidance: z
    .union(
      [
        z.number().min(0),
        fields.objectWith<Guidance>('guide', 'a guidance'),
        fields.callback<GuidanceFunction>(),
      ],
      'expected a scale or a guidance, which may be a function.',
    )
    .optional(),
  guidanceRescale: z.number().min(0).max(1).optional(),
  useEma: z.boolean().optional(),
  seed: z
    .union(
      [fields.seed, z.array(fields.seed).min(1)],
      'expected a whole number from 0 up, or a list of them.',
    )
    .optional(),
  firstSample: z
    .int()
    .min(0)
    .max(2 ** 30)
    .optional(),
  batchSize: fields.count.optional(),
  signal: fields.signal,
  onStart: fields.callback<(job: Job) => unknown>(),
  onProgress: fields.callback<(progress: Progress) => void>(),
  afterStep: fields.callback<AfterStep<{ first: number }>>(),
  onBatch: fields.callback<(results: tf.Tensor) => unknown>(),
};

export const labelsOrTensor = z
  .union([runFields.labels, z.instanceof(tf.Tensor)], 'expected a class, or a list or tensor of classes.')
  .optional();

/** What an edit changes of a batch's way from its start to the clean level. */
interface Walk {
  plan?: Plan;
  keys?: readonly Key[];
}

export interface Batch {
  keys: Key[];
  denoiser: Denoiser;
  /** This batch's rows of a tensor with a row for each sample. */
  rowsOf(tensor: tf.Tensor): tf.Tensor;
  /** Each step from `start`, which is used up. */
  frames(start: tf.Tensor, walk?: Walk): AsyncGenerator<Frame>;
}

/** What an edit adds to the options of its run. */
export interface Edit {
  /** Of its noise, which must not be the noise that its images came from. */
  stream?: string;
  mask?: ConditionRequest['mask'];
  /** Of one result, if not the config's `inputShape`. */
  shape?: readonly number[];
  /** Whether the conditioners may draw from the seed, as they may not for given images or given noise. */
  drawsConditions?: boolean;
  /** Whether it starts from images, and whether it ends with noise in place of images. */
  encodes?: boolean;
  endsInNoise?: boolean;
}

const PIXELS_A_BATCH = 2 ** 14;

/** Without labels, a model cycles through its classes. Beside conditions it uses its null class, if it has one. */
export function usualLabels({
  numClasses,
  nullLabel,
  conditions,
}: DenoisingModel): number | number[] | undefined {
  if (!conditions.isEmpty && nullLabel !== undefined) return nullLabel;
  return numClasses > 0 ? [...Array(numClasses).keys()] : undefined;
}

type Network = (x: tf.Tensor, level: Level, labels: Conditioning['labels'], told: Conditioning) => Denoised;

/** The same network, which takes `rows` rows at a time. So even the two halves of a guided sample may go in turn. */
const inParts =
  (network: Network, rows: number): Network =>
  (x, level, labels, told) => {
    const [count] = x.shape;
    if (count <= rows) return network(x, level, labels, told);
    return tf.tidy(() => {
      const parts = Array.from({ length: Math.ceil(count / rows) }, (_, index) =>
        tf.tidy(() => {
          const range = [index * rows, Math.min(rows, count - index * rows)] as const;
          const own = told.slice(...range);
          return { ...network(tf.slice(x, ...range), level, own.labels, own) };
        }),
      );
      const variances = parts.flatMap(({ logVariance }) => logVariance ?? []);
      const x0 = tf.concat(parts.map((part) => part.x0));
      return { x0, ...(variances.length > 0 && { logVariance: tf.concat(variances) }) };
    });
  };

export class SamplingRun {
  readonly plan: Plan;
  readonly #model: DenoisingModel;
  readonly #count: number;
  readonly #options: RunOptions & Edit;
  /** Sample i gets entry i mod k. */
  readonly #given: Conditioning;
  /** With the prompts encoded, once the run is prepared. */
  #prepared: { positive: Conditioning; negative?: Conditioning } | undefined;
  /** Those of the latest batch. */
  #slices: (Conditioning | undefined)[] = [];
  readonly #guidance: Guidance | undefined;
  readonly #steering: Steering;
  #weights: Weights | undefined;
  readonly #safetyChecker: PackedPart | undefined;
  /** Whether the results are pictures that the model drew, and not noise. */
  #hasDecoded = false;
  /** The most rows that the network takes at a time. */
  #rows = Number.POSITIVE_INFINITY;

  constructor(model: DenoisingModel, count: number, options: RunOptions & Edit) {
    options.signal?.throwIfAborted();
    const { nullLabel, config, codec, conditions } = model;
    if ((options.clipDenoised || options.dynamicThreshold) && !codec.canClip)
      throw new InputError('A latent model cannot clip or threshold: latents do not lie in [-1, 1].');
    if (Array.isArray(options.seed) && options.seed.length !== count)
      throw new InputError(
        `There are ${options.seed.length} seeds for ${count} samples. Give one seed, or one for each.`,
      );
    if (options.decoder) expectDecoderFor(model.latentSpace, options.decoder);
    this.#model = model;
    this.#count = count;
    this.#options = options;
    this.#safetyChecker = model.safetyChecker;
    this.#steering = new Steering(model, options);
    // A sample past the limit has no grid if its shift grows with it, and `prepare` refuses it with a size that fits.
    const isPastLimit = sizeOf(options.shape ?? []) > MAX_SAMPLE_VALUES;
    this.plan = planFor(model, isPastLimit ? { ...options, shape: undefined } : options);
    if (options.sampler === undefined && config.sampling?.standsInFor)
      warn(`Langevin has no ${config.sampling.standsInFor}, so the model samples with ${config.sampler}.`);
    this.#given = model.conditioning(options.labels ?? usualLabels(model), options.condition, true);
    const scale = scaleFromNullClass(options.guidance, nullLabel);
    if (
      scale !== 0 &&
      scale !== 1 &&
      conditions.isEmpty &&
      !(options.drawsConditions && conditions.canBeDropped) &&
      this.#given.labels?.every((each) => each === nullLabel)
    )
      warn('Guidance has no effect without a class to move toward.');
    this.#guidance = guidanceFor(model, options);
    if (options.negativePrompts !== undefined && !this.#guidance)
      warn('The negative prompt has no effect, since there is no classifier-free guidance.');
  }

  /** Comes before the first batch, of `batchSize` samples of this shape. It refuses a run that cannot fit in memory. */
  async prepare(
    shape: readonly number[],
    batchSize: number,
    results: ResultBytes,
    steps = countSteps(this.plan),
  ): Promise<void> {
    const [model, options, steering, count] = [this.#model, this.#options, this.#steering, this.#count];
    const { useEma, guidance, drawsConditions, endsInNoise, onStart, signal } = options;
    const isGuided = this.#guidance !== undefined;
    const decode = endsInNoise ? undefined : (latents: tf.Tensor): tf.Tensor => this.#decoded(latents);
    const demand = { model, shape, count, options, results, given: this.#given, decode, steering };
    if (steps > 0) expectRoom(demand);
    if (onStart) await onStart({ ...demand, plan: this.plan, steps, batchSize, isGuided });
    // A handle of its own, since a trainer or loadLora may replace the model's weights between two steps. Nothing is
    // awaited until the text encoder has taken its handle too, so both are from one moment.
    this.#weights = (useEma === false ? model.network.weights : model.network.samplingWeights).clone();
    this.#prepared = await model.conditions.prepare(this.#given, {
      ...options,
      shape,
      guidance: typeof guidance === 'number' ? guidance : undefined,
      isGuided,
      keys: drawsConditions ? () => this.#keys(0, count) : undefined,
    });
    await steering.prepare(shape);
    await settleWeights(this.#weights, signal);
    this.#rows = rowsThatFit({ ...demand, given: this.#prepared.positive }, batchSize);
  }

  #keys(first: number, count: number): Key[] {
    const { seed = 0, firstSample = 0, stream } = this.#options;
    return typeof seed === 'number'
      ? sampleKeys(seed, count, firstSample + first, stream)
      : seed.slice(first, first + count).flatMap((each) => sampleKeys(each, 1, firstSample, stream));
  }

  batch(first: number, count: number): Batch {
    const { afterStep, signal } = this.#options;
    const keys = this.#keys(first, count);
    for (const slice of this.#slices) slice?.dispose();
    const [own, negative] = (['positive', 'negative'] as const).map((half) => {
      const all = this.#prepared?.[half];
      return all && this.#steering.join(all, half).slice(first, count);
    }) as [Conditioning, Conditioning?];
    this.#slices = [own, negative];
    const context = { ...this.#model.guidanceContext(own), ...(negative && { unconditional: negative }) };
    const progress = { step: 0, steps: 1 };
    const network = inParts((x, level, labels, told) => {
      const [conditioning, variation] = this.#steering.split(told, progress);
      return this.#model.denoiser(this.#weights, variation)(x, level, labels, conditioning);
    }, this.#rows);
    // A guidance that knows only labels may repeat the batch.
    const conditional: ConditionalDenoiser = (x, level, labels, conditioning) =>
      tf.tidy(() => ({
        ...network(x, level, labels, conditioning ?? own.slice(0, x.shape[0]).withLabels(labels)),
      }));
    const guided: Denoiser =
      this.#guidance?.guide(conditional, context) ?? ((x, level) => network(x, level, own.labels, own));
    const { plan } = this;
    const denoiser = plan.bound(guided);
    async function* frames(start: tf.Tensor, walk: Walk = {}): AsyncGenerator<Frame> {
      Object.assign(progress, { step: 0, steps: countSteps(walk.plan ?? plan) });
      const hook: AfterStep = (x, level, noise, frame) => {
        progress.step = frame.step;
        return afterStep?.(x, level, noise, { ...frame, first });
      };
      try {
        yield* solve(denoiser, start, walk.plan ?? plan, {
          keys: walk.keys ?? keys,
          afterStep: hook,
          signal,
        });
      } finally {
        start.dispose();
      }
    }
    return { keys, denoiser, frames, rowsOf: (tensor) => tf.slice(tensor, first, count) };
  }

  /** From images to what is diffused. */
  encode(images: tf.Tensor): tf.Tensor {
    return this.#model.encode(images, { wraps: this.#options.tile });
  }

  /** From what is diffused to the results. */
  decode(latents: tf.Tensor): tf.Tensor {
    this.#hasDecoded = true;
    return this.#decoded(latents);
  }

  #decoded(latents: tf.Tensor): tf.Tensor {
    const { decoder, tile: wraps } = this.#options;
    return this.#model.latentSpace?.decode(latents, decoder, { wraps }) ?? this.#model.decode(latents);
  }

  /** Blacks out the images that the model's safety checker flags. They start at sample `first`, and are used up. */
  async screened(images: tf.Tensor, first = 0): Promise<tf.Tensor> {
    const checker = this.#safetyChecker;
    if (!checker || !this.#hasDecoded) return images;
    return consuming(images, async () => {
      // Its code stays out of the bundles of apps whose models have none.
      const { flaggedImages } = await import('./safety-checker.js');
      const flags = await flaggedImages(checker, images, this.#options.signal);
      const { seed = 0, firstSample = 0 } = this.#options;
      const nameOf = (sample: number): string =>
        typeof seed === 'number'
          ? `${firstSample + sample} of seed ${seed}`
          : `${firstSample} of seed ${seed[sample]}`;
      for (const index of flags.keys())
        if (flags[index])
          warn(
            `The safety checker flagged image ${nameOf(first + index)}, so it is black. Try another prompt or seed. --no-safety-checker, or { safetyChecker: false } when loading, turns it off.`,
          );
      return tf.tidy(() =>
        tf.concat(
          flags.map((isFlagged, index) =>
            isFlagged ? tf.fill([1, ...images.shape.slice(1)], -1) : tf.slice(images, index, 1),
          ),
        ),
      );
    });
  }

  /** Joins the results of `work` over all batches, then ends the run. `work` calls `tick` `steps` times. */
  async collect(
    shape: readonly number[],
    steps: number,
    work: (batch: Batch, tick: () => void) => Promise<tf.Tensor>,
  ): Promise<tf.Tensor> {
    const { batchSize: asked, onProgress, endsInNoise } = this.#options;
    const latentShape = this.#model.latentShapeFor(shape);
    const usual = Math.min(1024, Math.ceil(PIXELS_A_BATCH / pixelsOf(shape)));
    const batchSize = Math.min(asked ?? usual, this.#count, samplesThatFit(latentShape));
    const batches = Math.ceil(this.#count / batchSize);
    const total = steps * batches;
    const each = bytesOf(endsInNoise ? latentShape : shape);
    // Joining several batches copies them.
    const bytes = [(batches - 1) * batchSize * each, Math.min(2, batches) * this.#count * each] as const;
    const results: tf.Tensor[] = [];
    let step = 0;
    const tick = (): void => {
      step++;
      onProgress?.({ step, steps: total });
    };
    try {
      await this.prepare(shape, batchSize, bytes, steps);
      for (let first = 0; first < this.#count; first += batchSize) {
        const batch = this.batch(first, Math.min(batchSize, this.#count - first));
        results.push(await this.screened(await work(batch, tick), first));
        await this.#options.onBatch?.(results[results.length - 1]);
      }
      return tf.concat(results);
    } finally {
      tf.dispose(results);
      this.dispose();
    }
  }

  dispose(): void {
    for (const each of [...this.#slices, ...Object.values(this.#prepared ?? {})]) each?.dispose();
    this.#weights?.dispose();
    this.#steering.dispose();
  }
}

// What generation and editing share: the options, the guided denoiser, and the split into batches.

import type { ConditionTensors, Weights } from '@langevin/backbones';
import type { Key } from '@langevin/backend';
import { fields, InputError, warn } from '@langevin/config';
import {
  ClassifierFreeGuidance,
  type ConditionalDenoiser,
  type Conditioning,
  type Guidance,
} from '@langevin/guidance';
import type { Denoiser, Progress, SolverOptions } from '@langevin/samplers';
import {
  type ClippingOptions,
  clippingFields,
  type Plan,
  sampleKeys,
  solverFields,
} from '@langevin/samplers/solver';
import * as tf from '@tensorflow/tfjs-core';
import * as z from 'zod';
import { conditionField, expectFiniteCondition } from './condition-field.js';
import type { DenoisingModel } from './denoising-model.js';
import type { Label } from './labels.js';

export interface RunOptions extends SolverOptions, ClippingOptions {
  /** Sample i gets entry i mod k of k classes. By default a model cycles through its classes, or beside a condition uses its null class. */
  labels?: Label | readonly Label[];
  /** What the config's `condition` names. Sample i gets row i mod k of each tensor. */
  condition?: ConditionTensors;
  /** A scale of classifier-free guidance, or a guidance of your own. By default the config's `cfgScale` in its `cfgInterval`. */
  guidance?: number | Guidance;
  /** `false` uses the live weights even if there is a moving average. */
  useEma?: boolean;
  /** By default 0. Sample i depends on the seed and on i alone. */
  seed?: number;
  /** Samples at a time. It bounds the memory and does not change the result. */
  batchSize?: number;
  signal?: AbortSignal;
  onProgress?: (progress: Progress) => void;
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
  guidance: z
    .union(
      [z.number().min(0), fields.objectWith<Guidance>('guide', 'a guidance')],
      'expected a scale or a guidance.',
    )
    .optional(),
  ...clippingFields,
  useEma: z.boolean().optional(),
  seed: fields.seed.optional(),
  batchSize: fields.count.optional(),
  signal: fields.signal,
  onProgress: fields.callback<(progress: Progress) => void>(),
  onBatch: fields.callback<(results: tf.Tensor) => unknown>(),
};

export const labelsOrTensor = z
  .union([runFields.labels, z.instanceof(tf.Tensor)], 'expected a class, or a list or tensor of classes.')
  .optional();

export interface Batch {
  keys: Key[];
  denoiser: Denoiser;
  /** This batch's rows of a tensor with a row for each sample. */
  rowsOf(tensor: tf.Tensor): tf.Tensor;
}

const PIXELS_A_BATCH = 2 ** 14;

/** The scale at which a guidance moves away from the null class, or 1 if it does something else. */
export function scaleFromNullClass(guidance: RunOptions['guidance'], nullLabel: number | undefined): number {
  if (typeof guidance === 'number') return guidance;
  if (!(guidance instanceof ClassifierFreeGuidance)) return 1;
  const { scale, unconditionalLabel = nullLabel } = guidance.config;
  return unconditionalLabel === nullLabel ? scale : 1;
}

export class SamplingRun {
  readonly plan: Plan;
  readonly #model: DenoisingModel;
  readonly #count: number;
  readonly #options: RunOptions;
  readonly #stream: string | undefined;
  /** Sample i gets entry i mod k. */
  readonly #conditioning: Conditioning;
  /** That of the latest batch. */
  #slice: Conditioning | undefined;
  readonly #guidance: Guidance | undefined;
  readonly #weights: Weights;

  constructor(model: DenoisingModel, count: number, options: RunOptions, stream?: string) {
    options.signal?.throwIfAborted();
    const { numClasses, nullLabel, config, network } = model;
    const { guidance = config.cfgScale } = options;
    const usual =
      (config.condition && nullLabel) ?? (numClasses > 0 ? [...Array(numClasses).keys()] : undefined);
    if ((options.clipDenoised || options.dynamicThreshold) && model.latentShape !== model.config.inputShape) {
      throw new InputError('A latent model cannot clip or threshold: latents do not lie in [-1, 1].');
    }
    this.#model = model;
    this.#count = count;
    this.#options = options;
    this.#stream = stream;
    this.plan = model.plan(options);
    this.#conditioning = model.conditioning(options.labels ?? usual, options.condition);
    const scale = scaleFromNullClass(options.guidance, nullLabel);
    if (
      scale !== 0 &&
      scale !== 1 &&
      !config.condition &&
      this.#conditioning.labels?.every((each) => each === nullLabel)
    )
      warn('Guidance has no effect without a class to move toward.');
    const interval =
      options.guidance === undefined ? (config.cfgInterval as [number, number] | undefined) : undefined;
    if (typeof guidance !== 'number') this.#guidance = guidance;
    else if (guidance !== 1) this.#guidance = new ClassifierFreeGuidance({ scale: guidance, interval });
    // Its own handle, since a trainer may replace the model's weights between two steps.
    this.#weights = (options.useEma === false ? network.weights : network.samplingWeights).clone();
  }

  batch(first: number, count: number): Batch {
    const keys = sampleKeys(this.#options.seed ?? 0, count, first, this.#stream);
    this.#slice?.dispose();
    const own = this.#conditioning.slice(first, count);
    this.#slice = own;
    const network = this.#model.denoiser(this.#weights);
    // A guidance that knows only labels may repeat the batch.
    const conditional: ConditionalDenoiser = (x, level, labels, conditioning) =>
      tf.tidy(() => ({
        ...network(x, level, labels, conditioning ?? own.slice(0, x.shape[0]).withLabels(labels)),
      }));
    const guided: Denoiser =
      this.#guidance?.guide(conditional, this.#model.guidanceContext(own)) ??
      ((x, level) => network(x, level, own.labels, own));
    return {
      keys,
      denoiser: this.plan.bound(guided),
      rowsOf: (tensor) => tf.slice(tensor, first, count),
    };
  }

  /** Joins the results of `work` over all batches, then ends the run. `work` calls `tick` `steps` times. */
  async collect(
    shape: readonly number[],
    steps: number,
    work: (batch: Batch, tick: () => void) => Promise<tf.Tensor>,
  ): Promise<tf.Tensor> {
    const pixels = shape.slice(0, -1).reduce((product, axis) => product * axis, 1);
    const { batchSize = Math.min(1024, Math.ceil(PIXELS_A_BATCH / pixels)), onProgress } = this.#options;
    const total = steps * Math.ceil(this.#count / batchSize);
    const results: tf.Tensor[] = [];
    let step = 0;
    const tick = (): void => {
      step++;
      onProgress?.({ step, steps: total });
    };
    try {
      await expectFiniteCondition(this.#options.condition);
      for (let first = 0; first < this.#count; first += batchSize) {
        results.push(await work(this.batch(first, Math.min(batchSize, this.#count - first)), tick));
        await this.#options.onBatch?.(results[results.length - 1]);
      }
      return tf.concat(results);
    } finally {
      tf.dispose(results);
      this.dispose();
    }
  }

  dispose(): void {
    this.#slice?.dispose();
    this.#weights.dispose();
  }
}

import type { Parameter, Weights } from '@langevin/backbones';
import { combine, consuming } from '@langevin/backend';
import { valueAndGradients } from '@langevin/backend/autodiff';
import {
  expectHalfStorage,
  flattenKernel,
  sumOfSquaresKernel,
  unflattenKernel,
} from '@langevin/backend/kernels';
import {
  expectOptions,
  InputError,
  parseConfig,
  parseOptions,
  type TrainingConfig,
  type TrainingOptions,
  trainingSchema,
} from '@langevin/config';
import { DiffusionModel, type Module } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import * as z from 'zod';
import type { Clock } from '../optimizers/learning-rates.js';
import { type Optimizer, type OptimizerState, optimizerField } from '../optimizers/optimizers.js';
import { firstLossScale, nextLossScale } from './loss-scale.js';
import { type Reducer, reducerField, sumOverRanks } from './reducer.js';
import { WeightAverage } from './weight-average.js';

export interface StepOutcome {
  /** The mean over the batch, before the update. */
  loss: number;
  /** The global norm, before any clipping. */
  gradientNorm: number;
  /** That of this step, if the optimizer tells it. */
  learningRate?: number;
  /** With `dtype` float16, what the loss was multiplied by. */
  lossScale?: number;
  /** The loss or the gradient was not finite, so the weights were left alone. */
  skipped: boolean;
}

/** Training gave no finite loss for too long. The weights are those of the last good step. */
export class DivergenceError extends Error {
  override name = 'DivergenceError';

  constructor(steps: number) {
    super(
      `The loss was not finite for ${steps} ${steps === 1 ? 'step' : 'steps in a row'}. ` +
        'Lower the learning rate, keep gradient clipping on, and check that the data is finite and in [-1, 1].',
    );
  }
}

export const countersSchema = z.object({
  /** Steps that changed the weights. A skipped step is none. */
  updates: z.int().min(0),
  failuresInARow: z.int().min(0),
  lossScale: z.object({ value: z.number().positive(), age: z.int().min(0) }).optional(),
});

const MAX_FAILURES_IN_A_ROW = 10;

const SETTINGS = ['emaDecay', 'emaUpdateEvery', 'dtype', 'lossScale'] as const;

/** The keys are those of a trainer. */
export interface GradientStepOptions extends Pick<TrainingOptions, (typeof SETTINGS)[number]> {
  optimizer: Optimizer;
  reducer?: Reducer;
}

/** From the weights of the first network to a tensor whose mean is minimised. It runs inside `tf.tidy`. */
type LossOf = (weights: Weights) => tf.Tensor;

/** One pass of a step: the loss on a part of the batch, and that part's share of the whole. */
type Part = { loss: LossOf; share: number };

/** Takes optimizer steps on a model's network, or on several networks as one, and keeps the first one's EMA. */
export class GradientStep {
  /** @internal */
  counters: z.output<typeof countersSchema> = { updates: 0, failuresInARow: 0 };
  /** @internal */
  readonly average: WeightAverage;
  /** @internal */
  readonly modules: readonly Module[];
  readonly #model: DiffusionModel | undefined;
  readonly #config: TrainingConfig;
  /** Each network's parameters, which the optimizer's state is laid out for. */
  readonly #layouts: readonly (readonly Parameter[])[];
  /** All of those, with their places in the one flat vector that the optimizer sees. */
  readonly #parameters: readonly Parameter[];
  #state: OptimizerState = {};
  #wasSkipped = false;
  #disposed = false;

  constructor(
    trained: DiffusionModel | readonly Module[],
    readonly options: GradientStepOptions,
  ) {
    expectOptions('GradientStep', options, [...SETTINGS, 'optimizer', 'reducer']);
    const { optimizer, reducer, ...settings } = options;
    parseOptions(reducerField, reducer, 'reducer');
    parseOptions(optimizerField, optimizer, 'optimizer');
    this.#config = parseConfig(trainingSchema, settings);
    if (this.#config.dtype !== 'float32') expectHalfStorage(this.#config.dtype);
    this.#model = trained instanceof DiffusionModel ? trained : undefined;
    this.modules = trained instanceof DiffusionModel ? [trained.network] : trained;
    if (!this.modules?.[0]?.weights)
      throw new InputError(
        'GradientStep takes a model first, or a list of networks such as [model.network].',
      );
    this.#layouts = this.modules.map(({ weights }) => weights.parameters);
    let end = 0;
    this.#parameters = this.#layouts.flat().map((parameter) => {
      end += parameter.size;
      return { ...parameter, offset: end - parameter.size };
    });
    if (end === 0) {
      throw new InputError(
        `Every weight of the ${this.modules[0].name} is frozen, so there is nothing to train. Unfreeze some, or add LoRA adapters.`,
      );
    }
    this.average = new WeightAverage(this.modules[0], this.#config);
    this.setState(tf.tidy(() => optimizer.init(this.#flatWeights(), this.#parameters)));
  }

  /** How many values it trains. */
  get size(): number {
    return this.modules.reduce((total, { weights }) => total + weights.flat.size, 0);
  }

  /** @internal */
  get state(): OptimizerState {
    return this.#state;
  }

  /** @internal Takes over the tensors of `state`. */
  setState(state: OptimizerState): void {
    const kept = Object.values(state).map((tensor) => tf.keep(tensor));
    for (const tensor of Object.values(this.#state)) if (!kept.includes(tensor)) tensor.dispose();
    this.#state = state;
  }

  /** One update that lowers a loss, or the weighted sum of several. Give `totalSteps` if the end is known. */
  async run(lossOf: LossOf | readonly Part[], totalSteps?: number): Promise<StepOutcome> {
    this.expectAlive();
    const { dtype, lossScale } = this.#config;
    const parts = Array.isArray(lossOf)
      ? lossOf
      : [{ loss: lossOf, share: 1 / (this.options.reducer?.size ?? 1) }];
    const { counters } = this;
    const clock = { step: counters.updates + 1, totalSteps };
    const scale = dtype === 'float16' ? (counters.lossScale ?? firstLossScale(lossScale)) : undefined;
    const [sum, gradient] = await this.#reduce(this.#accumulate(parts, scale?.value ?? 1));
    // One read for both numbers: on a GPU each read stalls the queue.
    const numbers = tf.tidy(() => flattenKernel([sum, sumOfSquaresKernel({ x: gradient }, {})], {}));
    try {
      const [loss, sumOfSquares] = await numbers.data();
      this.expectAlive();
      if (parts !== lossOf && counters.updates === 0 && sumOfSquares === 0 && loss !== 0)
        throw new InputError(
          'The loss has no gradient for any weight. Call the model inside the function that is given to run.',
        );
      const skipped = !Number.isFinite(loss + sumOfSquares);
      this.#wasSkipped = skipped;
      if (!skipped) this.#apply(gradient, clock);
      // An overflow of the gradient alone is how the loss scale finds its place, and no failure.
      const overflowed = scale !== undefined && scale.value > 1 && skipped && Number.isFinite(loss);
      if (scale) counters.lossScale = nextLossScale(scale, overflowed);
      if (!overflowed) counters.failuresInARow = skipped ? counters.failuresInARow + 1 : 0;
      if (counters.failuresInARow >= MAX_FAILURES_IN_A_ROW)
        throw new DivergenceError(counters.failuresInARow);
      return {
        loss,
        gradientNorm: Math.sqrt(sumOfSquares),
        learningRate: this.options.optimizer.learningRate?.(clock),
        lossScale: scale?.value,
        skipped,
      };
    } finally {
      tf.dispose([sum, gradient, numbers]);
    }
  }

  /** Moves the average if this step is due, by `emaUpdateEvery`, and was not skipped. Call it once a step. */
  updateEma(): void {
    this.expectAlive();
    if (!this.#wasSkipped) this.average.update(this.counters.updates);
  }

  /** @internal Lets the average count the latest steps too, until the next one. */
  pause(): void {
    if (!this.#disposed) this.average.pause(this.counters.updates);
  }

  /** @internal A run of `steps` that is too short to reach the limit on failures must not end as a success either. */
  expectProgress(steps: number): void {
    const { failuresInARow } = this.counters;
    if (steps > 0 && 2 * failuresInARow >= steps) throw new DivergenceError(failuresInARow);
  }

  /** @internal */
  expectAlive(): void {
    if (this.#disposed) throw new InputError('The trainer has been disposed.');
    if (this.modules.some(({ weights }, index) => weights.parameters !== this.#layouts[index]))
      throw new InputError(
        'The trainable weights have changed since the trainer was made. Make a new trainer.',
      );
    if (this.modules.some(({ weights }) => weights.frozenAdapters.size > 0))
      throw new InputError(
        'The LoRAs on the model are only for sampling. Call mergeLora or unloadLora before training.',
      );
  }

  /** Frees the optimizer's state. The networks stay usable. */
  dispose(): void {
    this.#disposed = true;
    this.average.waiting = undefined;
    this.setState({});
  }

  /** The loss travels with the gradient, so all ranks see the same two and decide alike on skipping. */
  async #reduce(parts: tf.Tensor[]): Promise<tf.Tensor[]> {
    const { reducer } = this.options;
    if (!reducer) return parts;
    const joined = flattenKernel(parts, {});
    tf.dispose(parts);
    const flat = await consuming(joined, () => sumOverRanks(reducer, joined));
    return consuming(flat, () => unflattenKernel({ flat }, { shapes: parts.map(({ shape }) => shape) }));
  }

  /** The loss and its flat gradient, summed over the parts. */
  #accumulate(parts: readonly Part[], scale: number): tf.Tensor[] {
    const [model, { weights }] = [this.#model, this.modules[0]];
    const sources = this.modules.flatMap((module) => module.weights.tensors);
    return tf.tidy(() => {
      let sums: tf.Tensor[] = [];
      for (const { loss, share } of parts) {
        const before = sums;
        const compute = (): tf.Tensor =>
          meanOf(model ? model.insideLoss(weights, () => loss(weights)) : loss(weights));
        sums = tf.tidy(() => {
          const options = { dtype: this.#config.dtype, scale: scale * share };
          const { value, gradients } = valueAndGradients(compute, sources, options);
          return [share === 1 ? value : combine([share, value]), flattenKernel(gradients, {})].map(
            (part, index) => (before[index] ? combine([1, before[index]], [1, part]) : part),
          );
        });
        tf.dispose(before);
      }
      return scale === 1 ? sums : [sums[0], combine([1 / scale, sums[1]])];
    });
  }

  #flatWeights(): tf.Tensor {
    const flats = this.modules.map(({ weights }) => weights.flat);
    return flats.length === 1 ? flats[0] : tf.concat(flats);
  }

  #apply(gradient: tf.Tensor, clock: Clock): void {
    const { modules } = this;
    tf.tidy(() => {
      const weights = this.#flatWeights();
      const context = { ...clock, weights, parameters: this.#parameters };
      const { update, state } = this.options.optimizer.update(gradient, this.#state, context);
      const moved = combine([1, weights], [1, update]);
      const sizes = modules.map((module) => module.weights.flat.size);
      for (const [index, flat] of (sizes.length === 1 ? [moved] : tf.split(moved, sizes)).entries())
        modules[index].setWeights(flat);
      this.setState(state);
    });
    this.average.resume();
    // An average that these steps do not keep up would hide their work.
    if (++this.counters.updates === 1 || this.#config.emaDecay === 0) modules[0].setEma(undefined);
  }
}

/** The scalar that a loss stands for. */
export function meanOf(loss: tf.Tensor): tf.Tensor {
  if (!(loss instanceof tf.Tensor)) throw new InputError('A loss must return a tensor, and cannot be async.');
  return loss.rank === 0 ? loss : tf.mean(loss);
}

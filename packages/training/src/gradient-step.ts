import type { Parameter } from '@langevin/backbones';
import { combine, consuming } from '@langevin/backend';
import { type GradientOptions, valueAndGradients } from '@langevin/backend/autodiff';
import {
  expectHalfStorage,
  flattenKernel,
  sumOfSquaresKernel,
  unflattenKernel,
} from '@langevin/backend/kernels';
import { InputError } from '@langevin/config';
import type { Module } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import * as z from 'zod';
import { passesFor } from './batch-memory.js';
import type { Clock } from './learning-rates.js';
import { firstLossScale, nextLossScale } from './loss-scale.js';
import { type Chunk, type Objective, sliceChunk } from './objective.js';
import type { Optimizer, OptimizerState } from './optimizers.js';
import { type Reducer, sumOverRanks } from './reducer.js';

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

export interface GradientStepOptions {
  optimizer: Optimizer;
  /** Each batch is taken in this many parts, or in more if memory needs it. */
  passes?: number;
  reducer?: Reducer;
  dtype?: GradientOptions['dtype'];
  /** With `dtype` float16, the loss scale to start from. */
  lossScale?: number;
}

/** One optimizer step on one network, with the state that it carries to the next. */
export class GradientStep {
  counters: z.output<typeof countersSchema> = { updates: 0, failuresInARow: 0 };
  #state: OptimizerState = {};
  #disposed = false;
  /** How batches of the latest shape are split. */
  #split: { shape: number[]; passes: number } | undefined;
  /** What the optimizer's state is laid out for. */
  readonly #parameters: readonly Parameter[];

  constructor(
    readonly module: Module,
    readonly objective: Objective,
    readonly options: GradientStepOptions,
  ) {
    if (options.dtype && options.dtype !== 'float32') expectHalfStorage(options.dtype);
    const { flat, parameters } = module.weights;
    if (parameters.length === 0) {
      throw new InputError(
        `Every weight of the ${module.name} is frozen, so there is nothing to train. Unfreeze some, or add LoRA adapters.`,
      );
    }
    this.#parameters = parameters;
    this.setState(tf.tidy(() => options.optimizer.init(flat, parameters)));
  }

  get state(): OptimizerState {
    return this.#state;
  }

  /** Takes over the tensors of `state`. */
  setState(state: OptimizerState): void {
    const kept = Object.values(state).map((tensor) => tf.keep(tensor));
    for (const tensor of Object.values(this.#state)) if (!kept.includes(tensor)) tensor.dispose();
    this.#state = state;
  }

  /** One update from one batch, of `totalSteps` if the end is known. */
  async run(batch: Chunk, totalSteps?: number): Promise<StepOutcome> {
    this.expectAlive();
    const { counters } = this;
    const clock = { step: counters.updates + 1, totalSteps };
    const scale =
      this.options.dtype === 'float16'
        ? (counters.lossScale ?? firstLossScale(this.options.lossScale))
        : undefined;
    const [sum, gradient] = await this.#reduce(this.#accumulate(batch, scale?.value ?? 1));
    // One read for both numbers: on a GPU each read stalls the queue.
    const numbers = tf.tidy(() => flattenKernel([sum, sumOfSquaresKernel({ x: gradient }, {})], {}));
    try {
      const [loss, sumOfSquares] = await numbers.data();
      this.expectAlive();
      const skipped = !Number.isFinite(loss + sumOfSquares);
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

  /** A run of `steps` that is too short to reach the limit on failures must not end as a success either. */
  expectProgress(steps: number): void {
    const { failuresInARow } = this.counters;
    if (steps > 0 && 2 * failuresInARow >= steps) throw new DivergenceError(failuresInARow);
  }

  /** The samples of one pass, if memory has set that number. */
  get samplesThatFit(): number | undefined {
    const split = this.#split;
    return split && split.passes > (this.options.passes ?? 1)
      ? Math.ceil(split.shape[0] / split.passes)
      : undefined;
  }

  get isAlive(): boolean {
    return !this.#disposed;
  }

  expectAlive(): void {
    if (this.#disposed) throw new InputError('The trainer has been disposed.');
    if (this.module.weights.parameters !== this.#parameters)
      throw new InputError(
        'The trainable weights have changed since the trainer was made. Make a new trainer.',
      );
  }

  dispose(): void {
    this.#disposed = true;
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

  /** The sums of the loss and of the flat gradient over the passes. */
  #accumulate(batch: Chunk, scale: number): tf.Tensor[] {
    const { weights } = this.module;
    const { dtype } = this.options;
    const { shape } = batch.samples;
    if (!this.#split || !tf.util.arraysEqual(this.#split.shape, shape))
      this.#split = { shape, passes: passesFor(this, batch) };
    const [count, { passes }] = [shape[0], this.#split];
    return tf.tidy(() => {
      let sums: tf.Tensor[] = [];
      for (let pass = 0; pass < passes; pass++) {
        const [start, end] = [pass, pass + 1].map((edge) => Math.floor((edge * count) / passes));
        if (start === end) continue;
        const before = sums;
        sums = tf.tidy(() => {
          const chunk = sliceChunk(batch, start, end - start);
          const { value, gradients } = valueAndGradients(
            () => this.objective(weights, chunk),
            weights.tensors,
            { dtype, scale },
          );
          return [value, flattenKernel(gradients, {})].map((part, index) =>
            before[index] ? combine([1, before[index]], [1, part]) : part,
          );
        });
        tf.dispose(before);
      }
      return scale === 1 ? sums : [sums[0], combine([1 / scale, sums[1]])];
    });
  }

  #apply(gradient: tf.Tensor, clock: Clock): void {
    tf.tidy(() => {
      const { flat: weights, parameters } = this.module.weights;
      const { update, state } = this.options.optimizer.update(gradient, this.#state, {
        ...clock,
        weights,
        parameters,
      });
      this.module.setWeights(combine([1, weights], [1, update]));
      this.setState(state);
    });
    this.counters.updates++;
  }
}

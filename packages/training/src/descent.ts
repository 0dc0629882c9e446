import { combine } from '@langevin/backend';
import { valueAndGradients } from '@langevin/backend/autodiff';
import { flattenKernel, sumOfSquaresKernel } from '@langevin/backend/kernels';
import type { Module } from '@langevin/models/internal';
import * as tf from '@tensorflow/tfjs-core';
import type { Clock } from './learning-rates.js';
import type { Chunk, Objective } from './objective.js';
import type { Optimizer, OptimizerState } from './optimizers.js';

export interface Outcome {
  loss: number;
  gradientNorm: number;
  /** The loss or the gradient was not finite, so the weights were left alone. */
  skipped: boolean;
}

/** Gradient descent on one network. */
export class Descent {
  #state: OptimizerState = {};

  constructor(
    readonly module: Module,
    readonly objective: Objective,
    readonly optimizer: Optimizer,
  ) {
    this.setState(tf.tidy(() => optimizer.init(module.weights.flat)));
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

  /** One update from one batch, whose samples here are taken in `passes` parts. */
  async step(batch: Chunk, passes: number, clock: Clock): Promise<Outcome> {
    const [loss, gradient] = this.#accumulate(batch, passes);
    // One read for both numbers: on a GPU each read stalls the queue.
    const numbers = tf.tidy(() => flattenKernel([loss, sumOfSquaresKernel({ x: gradient }, {})], {}));
    try {
      const [value, sumOfSquares] = await numbers.data();
      const skipped = !Number.isFinite(value + sumOfSquares);
      if (!skipped) this.#apply(gradient, clock);
      return { loss: value, gradientNorm: Math.sqrt(sumOfSquares), skipped };
    } finally {
      tf.dispose([loss, gradient, numbers]);
    }
  }

  dispose(): void {
    this.setState({});
  }

  /** The sums of the loss and of the flat gradient over the passes. */
  #accumulate(batch: Chunk, passes: number): tf.Tensor[] {
    const { weights } = this.module;
    const count = batch.samples.shape[0];
    return tf.tidy(() => {
      let sums: tf.Tensor[] = [];
      for (let pass = 0; pass < passes; pass++) {
        const [start, end] = [pass, pass + 1].map((edge) => Math.floor((edge * count) / passes));
        if (start === end) continue;
        const before = sums;
        sums = tf.tidy(() => {
          const samples = tf.slice(batch.samples, start, end - start);
          const chunk = {
            ...batch,
            samples,
            labels: batch.labels?.slice(start, end),
            offset: batch.offset + start,
          };
          const { value, gradients } = valueAndGradients(
            () => this.objective(weights, chunk),
            weights.tensors,
          );
          return [value, flattenKernel(gradients, {})].map((part, index) =>
            before[index] ? combine([1, before[index]], [1, part]) : part,
          );
        });
        tf.dispose(before);
      }
      return sums;
    });
  }

  #apply(gradient: tf.Tensor, clock: Clock): void {
    tf.tidy(() => {
      const weights = this.module.weights.flat;
      const { update, state } = this.optimizer.update(gradient, this.#state, { ...clock, weights });
      this.module.setWeights(combine([1, weights], [1, update]));
      this.setState(state);
    });
  }
}

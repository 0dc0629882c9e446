import type { Parameter } from '@langevin/backbones';
import { adamKernel, clipNormKernel, sumOfSquaresKernel } from '@langevin/backend/kernels';
import { fields, parseOptions, section } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import * as z from 'zod';
import { type Clock, constant, type LearningRate } from './learning-rates.js';

/** Saved in checkpoints under these names. */
export type OptimizerState = Record<string, tf.Tensor>;

/** A pure transformation of the flat gradient. The last of a chain gives what is added to the weights. */
export interface Optimizer {
  /** A trainer always gives `parameters`: the name, shape and offset of each part of the flat vector. */
  init(weights: tf.Tensor, parameters?: readonly Parameter[]): OptimizerState;
  /** Runs inside `tf.tidy`, and disposes of nothing. */
  update(
    gradient: tf.Tensor,
    state: OptimizerState,
    context: Clock & { weights: tf.Tensor; parameters?: readonly Parameter[] },
  ): { update: tf.Tensor; state: OptimizerState };
  /** For the metrics. */
  learningRate?: LearningRate;
}

export const optimizerField = fields.objectWith<Optimizer>('update', 'an optimizer, such as adamw(1e-3)');

export const adamwSchema = section({
  beta1: fields.rate.default(0.9),
  beta2: fields.rate.default(0.999),
  epsilon: z.number().positive().default(1e-8),
  weightDecay: z.number().min(0).default(0.01),
});

/** Adam with decoupled weight decay (Loshchilov and Hutter 2019). The defaults are PyTorch's. */
export function adamw(rate: number | LearningRate, options: z.input<typeof adamwSchema> = {}): Optimizer {
  const settings = parseOptions(adamwSchema, options, 'adamw');
  const learningRate = typeof rate === 'function' ? rate : constant(rate);
  return {
    learningRate,
    init: ({ shape }) => ({ first: tf.fill(shape, 0, 'float32'), second: tf.fill(shape, 0, 'float32') }),
    update(gradient, state, { weights, ...clock }) {
      const [update, first, second] = adamKernel(
        { gradient, first: state.first, second: state.second, weights },
        { ...settings, learningRate: learningRate(clock), step: clock.step },
      );
      return { update, state: { first, second } };
    },
  };
}

/** Scales the gradient down, if need be, to a norm of `limit` over all parameters. */
export function clipByGlobalNorm(limit: number): Optimizer {
  parseOptions(z.number().positive(), limit, 'The limit of clipByGlobalNorm');
  return {
    init: () => ({}),
    update: (x, state) => ({
      update: tf.tidy(() => clipNormKernel({ x, sumOfSquares: sumOfSquaresKernel({ x }, {}) }, { limit })),
      state,
    }),
  };
}

/** Feeds each optimizer's update to the next. */
export function chain(...optimizers: Optimizer[]): Optimizer {
  parseOptions(z.array(optimizerField).min(1), optimizers, 'chain');
  const prefixed = (state: OptimizerState, index: number): [string, tf.Tensor][] =>
    Object.entries(state).map(([key, tensor]) => [`${index}.${key}`, tensor]);
  const part = (state: OptimizerState, index: number): OptimizerState =>
    Object.fromEntries(
      Object.entries(state)
        .filter(([key]) => key.startsWith(`${index}.`))
        .map(([key, tensor]) => [key.slice(key.indexOf('.') + 1), tensor]),
    );
  return {
    learningRate: optimizers.findLast((optimizer) => optimizer.learningRate)?.learningRate,
    init: (weights, parameters) =>
      Object.fromEntries(
        optimizers.flatMap((optimizer, index) => prefixed(optimizer.init(weights, parameters), index)),
      ),
    update: (gradient, state, context) =>
      tf.tidy(() => {
        let update = gradient;
        const entries = optimizers.flatMap((optimizer, index) => {
          const result = optimizer.update(update, part(state, index), context);
          update = result.update;
          return prefixed(result.state, index);
        });
        return { update, state: Object.fromEntries(entries) };
      }),
  };
}

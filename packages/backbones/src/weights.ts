import { dropout, expectShape, type Key, splitKey } from '@langevin/backend';
import { unflattenKernel } from '@langevin/backend/kernels';
import * as tf from '@tensorflow/tfjs-core';
import type { Parameter } from './scope.js';

/** What a network is told besides its input, with one entry a sample. */
export interface Condition {
  /** The noise level, on a scale of about 0 to 1000. */
  readonly time: readonly number[];
  /** Given exactly when the network has labels. */
  readonly labels?: readonly number[];
}

/** One run of a network. */
export interface Pass extends Condition {
  weight(parameter: Parameter): tf.Tensor;
  /** Dropout while training, and `x` itself otherwise. */
  dropout(x: tf.Tensor, rate: number): tf.Tensor;
}

export const parameterCount = (parameters: readonly Parameter[]): number =>
  parameters.reduce((total, { size }) => total + size, 0);

/** The values of a network's parameters: one flat vector, and a tensor for each parameter. They never change. */
export class Weights {
  readonly flat: tf.Tensor;
  readonly tensors: readonly tf.Tensor[];
  readonly #byOffset = new Map<number, tf.Tensor>();

  constructor(
    readonly parameters: readonly Parameter[],
    flat: tf.Tensor,
  ) {
    expectShape('The flat weights', flat, [parameterCount(parameters)]);
    this.tensors = unflattenKernel({ flat }, { shapes: parameters.map(({ shape }) => shape) }).map((view) =>
      tf.keep(view),
    );
    this.flat = tf.keep(tf.clone(flat));
    for (const [index, { offset }] of parameters.entries()) this.#byOffset.set(offset, this.tensors[index]);
  }

  /** Weights whose values come from the host, a parameter at a time. */
  static from(parameters: readonly Parameter[], valuesOf: (parameter: Parameter) => Float32Array): Weights {
    const values = new Float32Array(parameterCount(parameters));
    for (const parameter of parameters) values.set(valuesOf(parameter), parameter.offset);
    const flat = tf.tensor1d(values);
    try {
      return new Weights(parameters, flat);
    } finally {
      flat.dispose();
    }
  }

  /** Each parameter has its own stream, so its values do not depend on the others. */
  static random(parameters: readonly Parameter[], key: Key): Weights {
    return Weights.from(parameters, ({ name, size, initializer }) => initializer(splitKey(key, name), size));
  }

  /** With `dropoutKeys`, one a sample, the pass is a training pass. */
  pass(condition: Condition, dropoutKeys?: readonly Key[]): Pass {
    let layer = 0;
    return {
      ...condition,
      weight: ({ offset }) => this.#byOffset.get(offset) as tf.Tensor,
      dropout: (x, rate) => {
        if (!dropoutKeys || rate === 0) return x;
        layer++;
        return dropout(
          x,
          rate,
          dropoutKeys.map((key) => splitKey(key, layer)),
        );
      },
    };
  }

  /** A handle that outlives this one. */
  clone(): Weights {
    return new Weights(this.parameters, this.flat);
  }

  dispose(): void {
    this.flat.dispose();
    for (const tensor of this.tensors) tensor.dispose();
  }
}

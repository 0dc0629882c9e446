import { dropout, expectShape, type Key, splitKey } from '@langevin/backend';
import { unflattenKernel } from '@langevin/backend/kernels';
import { InputError } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { isSameParameter, type Parameter } from './scope.js';

/** The tensors of a condition, each with the batch first. */
export type ConditionTensors = {
  /** [batch, height, width, channels], in [-1, 1]. */
  readonly image?: tf.Tensor;
  /** [batch, length]. */
  readonly vector?: tf.Tensor;
  /** [batch, tokens, width]. */
  readonly sequence?: tf.Tensor;
  /** [batch, tokens]: 1 for a token of the sequence, and 0 for padding. By default all are 1. */
  readonly mask?: tf.Tensor;
};

/** What a network is told besides its input, with one entry a sample. */
export interface Condition {
  /** The noise level, on a scale of about 0 to 1000. */
  readonly time: readonly number[];
  /** Given exactly when the network has labels. */
  readonly labels?: readonly number[];
  /** Those that the context's `condition` names. A sequence always comes with its mask. */
  readonly tensors?: ConditionTensors;
  /** The samples whose tensors are withheld, for classifier-free guidance. Their rows are zero. */
  readonly dropped?: readonly boolean[];
}

/** One run of a network. */
export interface Pass extends Condition {
  weight(parameter: Parameter): tf.Tensor;
  /** Dropout while training, and `x` itself otherwise. */
  dropout(x: tf.Tensor, rate: number): tf.Tensor;
}

export const parameterCount = (parameters: readonly Parameter[]): number =>
  parameters.reduce((total, { size }) => total + size, 0);

function indexByName(parameters: readonly Parameter[]): Map<string, number> {
  const indices = new Map<string, number>();
  for (const [index, { name }] of parameters.entries()) {
    if (indices.has(name)) throw new InputError(`The weights have two parameters called "${name}".`);
    indices.set(name, index);
  }
  return indices;
}

/** The values of a network's parameters: one flat vector, and a tensor for each parameter. They never change. */
export class Weights {
  readonly flat: tf.Tensor;
  readonly tensors: readonly tf.Tensor[];
  readonly #indices: Map<string, number>;

  constructor(
    readonly parameters: readonly Parameter[],
    flat: tf.Tensor,
  ) {
    expectShape('The flat weights', flat, [parameterCount(parameters)]);
    this.#indices = indexByName(parameters);
    this.tensors = unflattenKernel({ flat }, { shapes: parameters.map(({ shape }) => shape) }).map((view) =>
      tf.keep(view),
    );
    this.flat = tf.keep(tf.clone(flat));
  }

  /** Weights whose values come from the host, a parameter at a time. */
  static from(parameters: readonly Parameter[], valuesOf: (parameter: Parameter) => Float32Array): Weights {
    const values = new Float32Array(parameterCount(parameters));
    let offset = 0;
    for (const parameter of parameters) {
      const { name, size } = parameter;
      const given = valuesOf(parameter);
      if (given?.length !== size)
        throw new InputError(
          `The parameter "${name}" needs ${size} values, but got ${given?.length ?? 'none'}.`,
        );
      values.set(given, offset);
      offset += size;
    }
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
      weight: (parameter) => this.#tensorOf(parameter),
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

  #tensorOf(parameter: Parameter): tf.Tensor {
    const index = this.#indices.get(parameter?.name);
    if (index !== undefined && isSameParameter(parameter, this.parameters[index])) return this.tensors[index];
    throw new InputError(
      `The parameter "${parameter?.name}" is not one of this network's. Declare it during build, in the scope that build is given or a child of it.`,
    );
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

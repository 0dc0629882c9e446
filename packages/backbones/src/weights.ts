import { dropout, expectShape, type Key, splitKey } from '@langevin/backend';
import type { FrozenTensor } from '@langevin/backend/internal';
import { unflattenKernel } from '@langevin/backend/kernels';
import { InputError } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { type Adapter, adapterOf, adapterParameters, type FrozenAdapters, mergedWeight } from './adapters.js';
import { isSameParameter, type Parameter } from './scope.js';
import { parameterCount, WeightLayout } from './weight-layout.js';

/** The tensors of a model's conditions by name, each with the batch first. These four names are the usual ones. */
export type ConditionTensors = {
  /** [batch, height, width, channels], in [-1, 1]. */
  readonly image?: tf.Tensor;
  /** [batch, length]. */
  readonly vector?: tf.Tensor;
  /** [batch, tokens, width]. */
  readonly sequence?: tf.Tensor;
  /** [batch, tokens]: 1 for a token of the sequence, and 0 for padding. By default all are 1. */
  readonly mask?: tf.Tensor;
  readonly [name: string]: tf.Tensor | undefined;
};

/** What a network is told besides its input, with one entry a sample. */
export interface Condition {
  /** The noise level, on a scale of about 0 to 1000. */
  readonly time: readonly number[];
  /** Given exactly when the network has labels. */
  readonly labels?: readonly number[];
  /** Those that the context's `condition` names. A sequence always comes with its mask. */
  readonly tensors?: ConditionTensors;
  /** The samples whose tensors are withheld, for classifier-free guidance. Their rows say "no condition", mostly by zeros. */
  readonly dropped?: readonly boolean[];
}

/** How a sampling run changes what a network computes. */
export interface Variation {
  /** Convolutions pad each side of an image with the opposite one, so that the result wraps around. */
  readonly wraps?: boolean;
  /**
   * Each takes the backbone's own arguments, and gives nothing or a tensor to add to each of its hidden states. Those
   * of a UNet are its skip connections and then its middle.
   */
  readonly additions?: readonly ((x: tf.Tensor, pass: Pass) => tf.Tensor[])[];
}

/** One run of a network. */
export interface Pass extends Condition, Variation {
  /** In float32, whether it is trainable or frozen. */
  weight(parameter: Parameter): tf.Tensor;
  /** @internal The LoRA adapter of the layer with this weight, if it has one. */
  adapter?(weight: Parameter): Adapter | undefined;
  /** @internal */
  readonly frozenAdapters?: FrozenAdapters;
  /** A backbone that has a `middleShape` lends this its hidden state there. */
  onMiddle?(hidden: tf.Tensor): void;
  /** Dropout while training, and `x` itself otherwise. */
  dropout(x: tf.Tensor, rate: number): tf.Tensor;
}

/**
 * The values of a network's parameters, which never change. The trainable ones are one flat vector. Frozen
 * ones are held tensor by tensor, and shared with every `Weights` that is made from this one.
 */
export class Weights {
  /** The parts of `flat`, in order. */
  readonly parameters: readonly Parameter[];
  readonly flat: tf.Tensor;
  /** A tensor for each of `parameters`. */
  readonly tensors: readonly tf.Tensor[];
  /** @internal */
  readonly layout: WeightLayout;
  /** @internal They apply on top of the layout's own adapters. */
  readonly frozenAdapters: FrozenAdapters;
  #isDisposed = false;

  constructor(parameters: readonly Parameter[], flat: tf.Tensor);
  /** @internal */
  constructor(layout: WeightLayout, flat: tf.Tensor, frozenAdapters?: FrozenAdapters);
  constructor(
    parts: readonly Parameter[] | WeightLayout,
    flat: tf.Tensor,
    frozenAdapters: FrozenAdapters = new Map(),
  ) {
    this.frozenAdapters = frozenAdapters;
    this.layout = parts instanceof WeightLayout ? parts : new WeightLayout(parts);
    this.parameters = this.layout.trainable;
    expectShape('The flat weights', flat, [parameterCount(this.parameters)]);
    const shapes = this.parameters.map(({ shape }) => shape);
    this.tensors =
      shapes.length > 0 ? unflattenKernel({ flat }, { shapes }).map((view) => tf.keep(view)) : [];
    this.flat = tf.keep(tf.clone(flat));
    for (const tensor of this.frozenTensors) tensor.retain();
  }

  /** @internal Those of the parameters and of the frozen adapters. */
  get frozenTensors(): FrozenTensor[] {
    const adapters = [...this.frozenAdapters.values()].flat();
    return [...this.layout.frozen.values(), ...adapters.flatMap(({ tensors }) => tensors)];
  }

  /** Weights whose values come from the host, a parameter at a time. */
  static from(parameters: readonly Parameter[], valuesOf: (parameter: Parameter) => Float32Array): Weights {
    return Weights.filled(new WeightLayout(parameters), valuesOf);
  }

  /** @internal As `from`, for the trainable parts of `layout`. */
  static filled(layout: WeightLayout, valuesOf: (parameter: Parameter) => Float32Array): Weights {
    const parameters = layout.trainable;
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
      return new Weights(layout, flat);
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
      adapter: ({ name }) => this.adapter(name),
      frozenAdapters: this.frozenAdapters,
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
    const { byName, indices } = this.layout;
    const declared = byName.get(parameter?.name);
    const isPart = declared && this.parameters[indices.get(declared.name) ?? -1] === parameter;
    if (declared && (isPart || isSameParameter(parameter, declared))) return this.named(declared.name);
    throw new InputError(
      `The parameter "${parameter?.name}" is not one of this network's. Declare it during build, in the scope that build is given or a child of it.`,
    );
  }

  /** @internal A parameter's own values. Call this and the next two inside `tf.tidy`. */
  named(name: string): tf.Tensor {
    const { frozen, indices } = this.layout;
    return frozen.get(name)?.read() ?? this.tensors[indices.get(name) as number];
  }

  /** @internal The adapter of the weight called `name`. */
  adapter(name: string): Adapter | undefined {
    const config = this.layout.adapters.get(name);
    if (!config) return undefined;
    const [down, up] = adapterParameters(this.layout.byName.get(name) as Parameter, config.rank);
    return adapterOf(this.named(down.name), this.named(up.name), config);
  }

  /** @internal A parameter's values with those of its adapters added. */
  merged(name: string): tf.Tensor {
    const adapter = this.adapter(name);
    const own = adapter ? mergedWeight(this.named(name), adapter) : this.named(name);
    return (this.frozenAdapters.get(name) ?? []).reduce((weight, each) => each.merge(weight), own);
  }

  /** @internal The frozen tensor that holds `merged(name)`, if there is one. */
  shareable(name: string): FrozenTensor | undefined {
    const isAdapted = this.layout.adapters.has(name) || this.frozenAdapters.has(name);
    return isAdapted ? undefined : this.layout.frozen.get(name);
  }

  /** The values that the network computes with for the parameter called `name`, its LoRA adapters included. */
  async read(name: string): Promise<Float32Array> {
    if (!this.layout.byName.has(name)) throw new InputError(`The network has no parameter "${name}".`);
    const tensor = tf.tidy(() => tf.clone(this.merged(name)));
    return tensor.data<'float32'>().finally(() => tensor.dispose());
  }

  /** The same frozen weights beside other trainable ones. The caller still owns `flat`. */
  with(flat: tf.Tensor): Weights {
    return new Weights(this.layout, flat, this.frozenAdapters);
  }

  /** A handle that outlives this one. */
  clone(): Weights {
    return this.with(this.flat);
  }

  dispose(): void {
    if (this.#isDisposed) return;
    this.#isDisposed = true;
    this.flat.dispose();
    for (const tensor of this.tensors) tensor.dispose();
    for (const tensor of this.frozenTensors) tensor.release();
  }
}

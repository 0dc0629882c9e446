// LoRA (Hu et al. 2021): a layer with weight W computes with W + scale·A·B, where A·B has a low rank.
import { combine, linear } from '@langevin/backend';
import type { FrozenTensor } from '@langevin/backend/internal';
import * as tf from '@tensorflow/tfjs-core';
import { initializers, type Parameter } from './scope.js';

export interface AdapterConfig {
  readonly rank: number;
  /** α/rank. */
  readonly scale: number;
}

/** The values of one layer's adapter. */
export interface Adapter {
  /** A: the layer's weight with `rank` outputs. */
  readonly down: tf.Tensor;
  /** scale·B, as [rank, outputs]. */
  readonly up: tf.Tensor;
}

/** What a layer adds to its product. */
export type Addends = { bias?: tf.Tensor; shift?: tf.Tensor; residual?: tf.Tensor };

/** A layer's own op, on any weight with the layer's inputs. */
export type Product = (x: tf.Tensor, weight: tf.Tensor, addends?: Addends) => tf.Tensor;

/** A layer with its weights in place. */
export type BoundLayer = (x: tf.Tensor, addends: Addends) => tf.Tensor;

/** An adapter of any kind that never trains, and so can stay in its file. A layer may have several. */
export interface FrozenAdapter {
  readonly tensors: readonly FrozenTensor[];
  /** `layer` with this adapter on top. */
  around(layer: BoundLayer, product: Product): BoundLayer;
  /** The weight that computes the same by itself. */
  merge(weight: tf.Tensor): tf.Tensor;
}

/** By the name of the weight that they adapt, in the order in which they apply. */
export type FrozenAdapters = ReadonlyMap<string, readonly FrozenAdapter[]>;

/** The path of the layer that has this weight. */
export const layerOf = ({ name }: Parameter): string => name.replace(/\.?weight$/, '');

/** A and B, with peft's names and starting values. B is zero, so a new adapter changes nothing. */
export function adapterParameters(weight: Parameter, rank: number): [down: Parameter, up: Parameter] {
  const [inputs, [outputs]] = [weight.shape.slice(0, -1), weight.shape.slice(-1)];
  const fanIn = weight.size / outputs;
  const named = (matrix: string): string => weight.name.replace(/weight$/, `${matrix}.weight`);
  return [
    {
      name: named('lora_A'),
      shape: [...inputs, rank],
      size: fanIn * rank,
      offset: 0,
      initializer: initializers.uniform(1 / Math.sqrt(fanIn)),
    },
    {
      name: named('lora_B'),
      shape: [...inputs.slice(1).fill(1), rank, outputs],
      size: rank * outputs,
      offset: 0,
      initializer: initializers.constant(0),
    },
  ];
}

export function adapterOf(down: tf.Tensor, up: tf.Tensor, { rank, scale }: AdapterConfig): Adapter {
  const matrix = tf.reshape(up, [rank, -1]);
  return { down, up: scale === 1 ? matrix : combine([scale, matrix]) };
}

/** W + scale·A·B. */
export const mergedWeight = (weight: tf.Tensor, { down, up }: Adapter): tf.Tensor =>
  linear(down, up, { residual: weight });

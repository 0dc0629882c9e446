import type { ConditionTensors, Pass, Scope } from '@langevin/backbones';
import type { Key } from '@langevin/backend';
import { type Frozen, registry } from '@langevin/config';
import type * as z from '@langevin/config/internal/zod';
import type { Tensor } from '@tensorflow/tfjs-core';
import type { BuiltCodec, CodecContext } from '../codecs/codec.js';
import type { Module } from '../weights/module.js';
import type { PromptOptions } from './prompts.js';

/** What a call that samples asks for, besides the tensors that it gives. */
export interface ConditionRequest extends Omit<PromptOptions, 'prompts' | 'negativePrompts'> {
  /** Sample i gets entry i mod k. */
  readonly prompts: readonly string[];
  /** What guidance is to move away from. Without any, it moves away from "no condition". */
  readonly negativePrompts: readonly string[];
  /** Whether the caller gave those, and they are not the empty prompt that stands in. */
  readonly hasNegativePrompts: boolean;
  /** Of one sample that is drawn. */
  readonly shape: readonly number[];
  /** The scale of guidance. */
  readonly guidance: number;
  /** From `inpaint`: the images, and [batch, height, width, 1] that is above 0 where they are to be painted. */
  readonly mask?: { readonly images: Tensor; readonly masks: Tensor };
  /** Pictures to edit from, each of its own size. */
  readonly references?: readonly Tensor[];
  /** Whether the pictures wrap around at their edges. */
  readonly tile?: boolean;
  /** Sample i has class i mod k. */
  readonly labels?: readonly number[];
  /** Makes a key for each sample, where the call draws new samples and does not edit given ones. */
  readonly keys?: () => readonly Key[];
  readonly signal?: AbortSignal;
}

/** New tensors by name, and those that take their place in the half of a guided batch that guidance moves away from. */
export interface Prepared {
  readonly positive?: ConditionTensors;
  readonly negative?: ConditionTensors;
}

export interface ConditionerContext extends CodecContext {
  /** The condition's key in `conditions`, which is also the name of its tensor. */
  readonly name: string;
  /** One sample under diffusion. */
  readonly latentShape: readonly number[];
  readonly codec: BuiltCodec;
  readonly numClasses: number;
}

/** Shapes are those of one sample: [height, width, channels], [tokens, width] or [length]. Only the last axis is fixed. */
export interface BuiltConditioner {
  /** The tensor that a dataset, a caller or `prepare` gives. */
  readonly takes: readonly number[];
  /** The tensor that the network gets, if `encode` changes its shape. */
  readonly makes?: readonly number[];
  /** Throws if the numbers that a dataset or a call to sample gives are out of range. */
  checkValues?(values: Float32Array): void;
  /** From what it takes to what it makes, in each pass and inside `tf.tidy`. It may use parameters, which train with the network. */
  encode?(given: Tensor, pass: Pass): Tensor;
  /** "No condition", in the shape of `made`, for the samples that guidance drops. By default zeros. */
  none?(made: Tensor, pass: Pass): Tensor;
  /** The part of a request that `prepare` makes the tensor from, so that a caller need not give it. */
  readonly from?: 'prompts' | 'guidance' | 'mask' | 'seed' | 'shape' | 'references';
  /** The shape of one row of each tensor that `prepare` will make, if not `takes`. Memory and time are estimated by it. */
  rowsFor?(
    request: PromptOptions & Pick<ConditionRequest, 'mask' | 'references'>,
  ): Record<string, readonly number[]>;
  /** The shape to draw where a call gives none. */
  shapeFor?(request: Pick<ConditionRequest, 'references'>): readonly number[] | undefined;
  /** Weights that do not train with the network. The model saves and disposes of them. */
  readonly modules?: readonly Module[];
  /** Runs once before the first step of sampling, on the tensors that the caller gave. */
  prepare?(request: ConditionRequest, given: ConditionTensors): Prepared | Promise<Prepared>;
}

export interface Conditioner<Schema extends z.ZodType = z.ZodType> {
  /** What configs give as the `type` of a condition. */
  readonly type: string;
  /** For the rest of the condition's config. Its output is saved as JSON and must parse to itself. */
  readonly schema: Schema;
  build(config: Frozen<z.output<Schema>>, context: ConditionerContext, scope: Scope): BuiltConditioner;
}

export const conditioners = registry<Conditioner>('conditioner');

/** Makes a kind of condition available to every model and to checkpoints. */
export function registerConditioner<Schema extends z.ZodType>(conditioner: Conditioner<Schema>): void {
  conditioners.register(conditioner);
}

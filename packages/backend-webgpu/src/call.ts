import * as tf from '@tensorflow/tfjs-core';
import type { GpuBackend, Storage } from './backend.js';
import { FLOPS_PER_ENTRY } from './launcher.js';
import { copy } from './moves.js';
import { type Picking, pick } from './pick.js';
import { cut, type Span } from './pool.js';
import { ENTRYWISE, type Range, type Reaches } from './reach.js';
import type { Operand, Work } from './windows.js';

export type Outputs = tf.TensorInfo | tf.TensorInfo[];

/** A launch in terms of tensors. */
export interface Arguments extends Omit<Work, 'inputs' | 'outputs' | 'flops'> {
  /** One that is null is declared but never read, so that one pipeline serves with and without it. */
  inputs?: Record<string, tf.TensorInfo | undefined | null>;
  /** The input that the shader reads in its stored order, though that is not the order of its shape. */
  transposed?: string;
  outputs: Record<string, tf.TensorInfo>;
  /** By default it follows from the largest tensor. */
  flops?: number;
}

export const sizeOf = ({ shape }: { shape: readonly number[] }): number => tf.util.sizeFromShape([...shape]);
export const lastAxis = ({ shape }: tf.TensorInfo): number => shape[shape.length - 1];

const ABSENT: Operand = { shape: [], spans: [], format: 'f32' };

/** One run of a kernel. It frees every tensor that it made and does not return. */
export class Call {
  readonly #made: tf.TensorInfo[] = [];

  constructor(readonly backend: GpuBackend) {}

  perform(kernel: (call: Call) => Outputs): Outputs {
    let outputs: Outputs = [];
    try {
      outputs = kernel(this);
      return outputs;
    } finally {
      const kept = new Set([outputs].flat());
      for (const tensor of this.#made) if (!kept.has(tensor)) this.backend.disposeData(tensor.dataId);
    }
  }

  own(tensor: tf.TensorInfo): tf.TensorInfo {
    this.#made.push(tensor);
    return tensor;
  }

  /** Frees a tensor of this call before its end. */
  free(tensor: tf.TensorInfo): void {
    this.#made.splice(this.#made.indexOf(tensor), 1);
    this.backend.disposeData(tensor.dataId);
  }

  allocate(shape: readonly number[], dtype: tf.DataType = 'float32'): tf.TensorInfo {
    const values = shape.includes(0) ? tf.util.getArrayFromDType(dtype, 0) : undefined;
    return this.own(this.backend.makeTensorInfo([...shape], dtype, values));
  }

  share(storage: Storage, shape: readonly number[], dtype: tf.DataType = 'float32'): tf.TensorInfo {
    return this.own(this.backend.share(storage, shape, dtype));
  }

  /** The entries of `x` from `start` on, in the same memory. */
  view(x: tf.TensorInfo, start: number, shape: readonly number[]): tf.TensorInfo {
    return this.share({ spans: cut(this.#wordsOf(x), start, sizeOf({ shape })) }, shape, x.dtype);
  }

  /** The entries of `parts`, end to end, in new memory. */
  join(parts: tf.TensorInfo[], shape = [parts.reduce((sum, part) => sum + sizeOf(part), 0)]): tf.TensorInfo {
    const spans = parts.flatMap((part) => this.#wordsOf(part));
    const y = this.allocate(shape, parts[0]?.dtype);
    copy(this.backend.launcher, spans, this.backend.wordsOf(y.dataId));
    return y;
  }

  /** A new tensor, each of whose entries is one of `x`. */
  pick(x: tf.TensorInfo, shape: readonly number[], picking: Picking): tf.TensorInfo {
    const { backend } = this;
    const y = this.allocate(shape);
    pick(backend.windows, backend.operandOf(x.dataId), backend.operandOf(y.dataId), picking);
    return y;
  }

  /** Cuts `count` units of work into runs, so that a binding holds what a run reaches of each input in `reach`. */
  runsOf(count: number, args: Pick<Arguments, 'inputs' | 'transposed'>, reach: Reaches): Range[] {
    const operands = Object.entries(this.#inputsOf(args)).filter(([name]) => name in reach);
    return this.backend.windows.runsOf(count, Object.fromEntries(operands), reach);
  }

  /** Runs `body` on every `lane` of every `group` below `workgroups`. */
  eachGroup(workgroups: number, args: Arguments, body: string): void {
    if (workgroups > 0) this.backend.windows.eachGroup(workgroups, this.#workOf(args), body);
  }

  /** Runs `body` for every `i` below `count`. */
  eachIndex(count: number, args: Arguments, body: string): void {
    if (count > 0) this.backend.windows.eachIndex(count, this.#workOf(args), body);
  }

  /** A new tensor `y`, whose entry `y[i]` is set by `body`. */
  map(shape: readonly number[], args: Omit<Arguments, 'outputs'>, body: string): tf.TensorInfo {
    const y = this.allocate(shape);
    this.eachIndex(sizeOf(y), { ...args, outputs: { y }, reach: { ...args.reach, y: ENTRYWISE } }, body);
    return y;
  }

  /** Words of the tensor's own type, which tfjs's cast from integers does not give. */
  #wordsOf(x: tf.TensorInfo): Span[] {
    const { backend } = this;
    if (x.dtype !== 'float32' || backend.tensorMap.get(x.dataId).dtype === 'float32')
      return backend.wordsOf(x.dataId);
    const converted = this.map(x.shape, { inputs: { x }, reach: { x: ENTRYWISE } }, 'y[i] = x(i);');
    return backend.wordsOf(converted.dataId);
  }

  #inputsOf({ inputs = {}, transposed, asBits }: Omit<Arguments, 'outputs'>): Record<string, Operand> {
    const { backend } = this;
    const operands: Record<string, Operand> = {};
    for (const [name, tensor] of Object.entries(inputs)) {
      if (tensor === null) operands[name] = ABSENT;
      else if (tensor && name === transposed) operands[name] = backend.storedOperandOf(tensor.dataId);
      else if (tensor) operands[name] = backend.operandOf(tensor.dataId, { asBits });
    }
    return operands;
  }

  #workOf(args: Arguments): Work {
    const outputs: Record<string, Operand> = {};
    for (const [name, tensor] of Object.entries(args.outputs)) {
      // A binding cannot be empty.
      outputs[name] = this.backend.operandOf((sizeOf(tensor) > 0 ? tensor : this.allocate([1])).dataId);
    }
    const inputs = this.#inputsOf(args);
    const largest = Math.max(...Object.values({ ...inputs, ...outputs }).map(sizeOf));
    return { ...args, inputs, outputs, flops: args.flops ?? FLOPS_PER_ENTRY * largest };
  }
}

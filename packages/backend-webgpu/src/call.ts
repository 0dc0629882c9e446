import * as tf from '@tensorflow/tfjs-core';
import type { GpuBackend, Storage } from './backend.js';
import { FLOPS_PER_ENTRY, type Launch, type Source } from './launcher.js';
import { decode, gather } from './moves.js';
import { cut, type Span } from './pool.js';

export type Outputs = tf.TensorInfo | tf.TensorInfo[];

/** A launch in terms of tensors. */
export interface Arguments extends Omit<Launch, 'sources' | 'outputs' | 'flops'> {
  /** One that is null is declared but never read, so that one pipeline serves with and without it. */
  inputs?: Record<string, tf.TensorInfo | undefined | null>;
  /** The inputs that are read four entries at a time, and the length of the runs that the quads lie in. */
  quads?: Record<string, number>;
  outputs: Record<string, tf.TensorInfo>;
  /** By default it follows from the largest tensor. */
  flops?: number;
}

export const sizeOf = ({ shape }: { shape: readonly number[] }): number => tf.util.sizeFromShape([...shape]);
export const lastAxis = ({ shape }: tf.TensorInfo): number => shape[shape.length - 1];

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

  /** `x` itself if a binding can hold it, and otherwise vectors that each fit in one. */
  pagesOf(x: tf.TensorInfo): tf.TensorInfo[] {
    const [size, { pageSize }] = [sizeOf(x), this.backend.pool];
    if (size <= pageSize) return [x];
    return Array.from({ length: Math.ceil(size / pageSize) }, (_, page) =>
      this.view(x, page * pageSize, [Math.min(pageSize, size - page * pageSize)]),
    );
  }

  /** The entries of `parts`, end to end, in new memory. */
  join(parts: tf.TensorInfo[], shape = [parts.reduce((sum, part) => sum + sizeOf(part), 0)]): tf.TensorInfo {
    const spans = parts.flatMap((part) => this.#wordsOf(part));
    const y = this.allocate(shape, parts[0]?.dtype);
    gather(this.backend.launcher, spans, this.backend.wordsOf(y.dataId));
    return y;
  }

  /** Runs `body` on every `lane` of every `group` below `workgroups`. */
  eachGroup(workgroups: number, args: Arguments, body: string): void {
    if (workgroups > 0) this.backend.launcher.eachGroup(workgroups, this.#launchOf(args), body);
  }

  /** Runs `body` for every `i` below `count`. */
  eachIndex(count: number, args: Arguments, body: string): void {
    if (count > 0) this.backend.launcher.eachIndex(count, this.#launchOf(args), body);
  }

  /** A new tensor `y`, whose entry `y[i]` is set by `body`. */
  map(shape: readonly number[], args: Omit<Arguments, 'outputs'>, body: string): tf.TensorInfo {
    const y = this.allocate(shape);
    this.eachIndex(sizeOf(y), { ...args, outputs: { y } }, body);
    return y;
  }

  /** Words of the tensor's own type, which tfjs's cast from integers does not give. */
  #wordsOf(x: tf.TensorInfo): Span[] {
    const { backend } = this;
    if (x.dtype !== 'float32' || backend.tensorMap.get(x.dataId).dtype === 'float32')
      return backend.wordsOf(x.dataId);
    const pages = backend.wordsOf(this.allocate(x.shape).dataId);
    decode(backend.launcher, backend.sourceOf(x.dataId), pages);
    return pages;
  }

  #launchOf({ inputs = {}, quads = {}, outputs, flops, ...rest }: Arguments): Launch {
    const { backend } = this;
    const buffers: Record<string, GPUBuffer> = {};
    let largest = 0;
    for (const [name, tensor] of Object.entries(outputs)) {
      backend.expectBindable(tensor.shape);
      // A binding cannot be empty.
      const { dataId } = sizeOf(tensor) > 0 ? tensor : this.allocate([1]);
      buffers[name] = backend.wordsOf(dataId)[0].block.buffer;
      largest = Math.max(largest, sizeOf(tensor));
    }
    const sources: Source[] = [];
    for (const [name, tensor] of Object.entries(inputs)) {
      if (tensor === null) sources.push({ name, format: 'f32', start: 0 });
      if (!tensor) continue;
      const source: Source = { name, ...backend.sourceOf(tensor.dataId, rest) };
      if (name in quads)
        source.quads = quads[name] % 4 === 0 && source.start % 4 === 0 ? 'aligned' : 'ragged';
      sources.push(source);
      largest = Math.max(largest, sizeOf(tensor));
    }
    return { ...rest, sources, outputs: buffers, flops: flops ?? FLOPS_PER_ENTRY * largest };
  }
}

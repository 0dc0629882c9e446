import * as tf from '@tensorflow/tfjs-core';
import type { GpuBackend } from './backend.js';
import { type Binding, LANES, pipelineOf } from './shader.js';

export type Outputs = tf.TensorInfo | tf.TensorInfo[];

/** What a shader sees. Inputs, tables and outputs are arrays of their own name; the rest are fields of `p`. */
export interface Arguments {
  inputs?: Record<string, tf.TensorInfo | undefined>;
  /** Values from the host, such as one for each sample. */
  tables?: Record<string, Float32Array | Uint32Array>;
  outputs: Record<string, tf.TensorInfo>;
  sizes?: Record<string, number>;
  numbers?: Record<string, number>;
  /** Binds the tensors as u32, for exact work on their bits. */
  asBits?: boolean;
  /** WGSL declarations that the shader needs. */
  library?: string;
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
      // Commands run in order, so a buffer may be handed out again before they are submitted.
      const kept = new Set([outputs].flat());
      for (const tensor of this.#made) if (!kept.has(tensor)) this.backend.disposeData(tensor.dataId);
    }
  }

  allocate(shape: readonly number[], dtype: 'float32' | 'int32' = 'float32'): tf.TensorInfo {
    const values = shape.includes(0) ? tf.util.getTypedArrayFromDType(dtype, 0) : undefined;
    const tensor = this.backend.makeTensorInfo([...shape], dtype, values);
    this.#made.push(tensor);
    return tensor;
  }

  /** Runs `body` on every `lane` of every `group` below `workgroups`. */
  eachGroup(workgroups: number, args: Arguments, body: string): void {
    if (workgroups === 0) return;
    const { backend } = this;
    const { inputs = {}, tables = {}, outputs, numbers = {}, asBits, library = '' } = args;
    const sizes = { ...args.sizes, workgroups };
    const bindings: Binding[] = [];
    const buffers: GPUBuffer[] = [];
    // A binding cannot be empty.
    const upload = (values: Float32Array | Uint32Array): GPUBuffer =>
      backend.transientBuffer(values.length > 0 ? values : new Uint32Array(1), GPUBufferUsage.STORAGE);
    for (const [name, tensor] of Object.entries({ ...inputs, ...outputs })) {
      if (!tensor) continue;
      bindings.push({ name, type: asBits ? 'u32' : 'f32', isOutput: name in outputs });
      buffers.push(sizeOf(tensor) > 0 ? backend.bufferOf(tensor) : upload(new Uint32Array()));
    }
    for (const [name, values] of Object.entries(tables)) {
      bindings.push({ name, type: values instanceof Float32Array ? 'f32' : 'u32', isOutput: false });
      buffers.push(upload(values));
    }
    const numberBits = new Int32Array(Float32Array.from(Object.values(numbers)).buffer);
    const parameters = Int32Array.of(...Object.values(sizes), ...numberBits);
    const pipeline = pipelineOf(backend.device, {
      code: `${library}\nfn run(group: i32, lane: i32) {${body}\n}`,
      bindings,
      sizes: Object.keys(sizes),
      numbers: Object.keys(numbers),
    });
    backend.dispatch(
      pipeline,
      [backend.transientBuffer(parameters, GPUBufferUsage.UNIFORM), ...buffers],
      workgroups,
    );
  }

  /** Runs `body` for every `i` below `count`. */
  eachIndex(count: number, args: Arguments, body: string): void {
    this.eachGroup(
      Math.ceil(count / LANES),
      { ...args, sizes: { ...args.sizes, indices: count } },
      `let i = group * LANES + lane;\nif (i >= p.indices) { return; }\n${body}`,
    );
  }

  /** A new tensor `y`, whose entry `y[i]` is set by `body`. */
  map(shape: readonly number[], args: Omit<Arguments, 'outputs'>, body: string): tf.TensorInfo {
    const y = this.allocate(shape);
    this.eachIndex(sizeOf(y), { ...args, outputs: { y } }, body);
    return y;
  }
}

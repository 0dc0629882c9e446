// Counts what reaches WebGPU, by wrapping its methods. A kernel's arithmetic is worked out from its shapes.
import * as tf from '@tensorflow/tfjs-core';

export interface Dispatch {
  kernel: string;
  /** The pipeline's. */
  label: string;
  workgroups: number;
  flops: number;
  /** How many submits came before it. */
  submit: number;
}

export interface Traffic {
  dispatches: Dispatch[];
  bindGroups: number;
  /** From buffer to buffer, apart from reads. */
  copies: number;
  readBytes: number[];
  /** The size of each new storage buffer. */
  bufferBytes: number[];
  /** The WGSL of each new pipeline for a matrix product. */
  productShaders: string[];
}

type Shapes = { weightShape?: number[]; outputShape?: number[] };

function flopsOf(
  kernel: string,
  inputs: tf.NamedTensorMap,
  { weightShape, outputShape }: Shapes = {},
): number {
  const { x, dy, weight, query, key } = inputs;
  const rowsOf = (shape: number[]): number => tf.util.sizeFromShape(shape.slice(0, -1));
  if (weightShape && outputShape) return 2 * rowsOf(outputShape) * tf.util.sizeFromShape(weightShape);
  if (kernel.includes('Linear'))
    return weight ? 2 * rowsOf((x ?? dy).shape) * weight.size : 2 * x.size * (dy.shape.at(-1) as number);
  if (kernel.includes('Attention')) return (dy ? 10 : 4) * query.size * rowsOf(key.shape.slice(1));
  // The others do about ten operations for each entry.
  return 10 * Math.max(0, ...Object.values(inputs).map(({ size }) => size));
}

/** What `work` asks of WebGPU. With `dry`, dispatches are bound and counted but not run, so the results are void. */
export async function watchTraffic(work: () => unknown, { dry = false } = {}): Promise<Traffic> {
  const traffic: Traffic = {
    dispatches: [],
    bindGroups: 0,
    copies: 0,
    readBytes: [],
    bufferBytes: [],
    productShaders: [],
  };
  const now = { kernel: '', label: '', submit: 0, code: '' };
  const undo: (() => void)[] = [];
  function wrap<Owner, Name extends keyof Owner>(
    owner: Owner,
    name: Name,
    around: Owner[Name] extends (...args: infer Args) => infer Result
      ? (call: (...args: Args) => Result, ...args: Args) => unknown
      : never,
  ): void {
    const original = owner[name] as (...args: unknown[]) => unknown;
    undo.push(() => Object.assign(owner as object, { [name]: original }));
    owner[name] = function (this: Owner, ...args: unknown[]) {
      return around(original.bind(this), ...args);
    } as Owner[Name];
  }

  wrap(tf.engine(), 'runKernel', (call, kernel, inputs, attributes) => {
    const first = traffic.dispatches.length;
    now.kernel = kernel;
    const result = call(kernel, inputs, attributes);
    const all = traffic.dispatches.slice(first);
    // A dispatch that only adds up slices has none of a product's arithmetic.
    const named = all.filter(({ label }) => ['product', 'attention'].includes(label));
    const sharing = named.length > 0 ? named : all;
    for (const dispatch of sharing)
      dispatch.flops = flopsOf(kernel, inputs, attributes as Shapes) / sharing.length;
    return result;
  });
  wrap(GPUComputePassEncoder.prototype, 'setPipeline', (call, pipeline) => {
    now.label = pipeline.label;
    return call(pipeline);
  });
  wrap(GPUComputePassEncoder.prototype, 'dispatchWorkgroups', (call, x, y = 1, z = 1) => {
    const { kernel, label, submit } = now;
    traffic.dispatches.push({ kernel, label, submit, workgroups: x * y * z, flops: 0 });
    return dry ? undefined : call(x, y, z);
  });
  wrap(GPUQueue.prototype, 'submit', (call, commands) => {
    now.submit++;
    return call(commands);
  });
  wrap(GPUCommandEncoder.prototype, 'copyBufferToBuffer', (call, ...args) => {
    if (!(args[2].usage & GPUBufferUsage.MAP_READ)) traffic.copies++;
    else traffic.readBytes.push(args[4] as number);
    return call(...args);
  });
  wrap(GPUDevice.prototype, 'createBindGroup', (call, descriptor) => {
    traffic.bindGroups++;
    return call(descriptor);
  });
  wrap(GPUDevice.prototype, 'createBuffer', (call, descriptor) => {
    const { usage, size } = descriptor;
    if (usage & GPUBufferUsage.STORAGE && !(usage & GPUBufferUsage.UNIFORM)) traffic.bufferBytes.push(size);
    return call(descriptor);
  });
  wrap(GPUDevice.prototype, 'createShaderModule', (call, descriptor) => {
    now.code = descriptor.code;
    return call(descriptor);
  });
  wrap(GPUDevice.prototype, 'createComputePipeline', (call, descriptor) => {
    if (descriptor.label === 'product') traffic.productShaders.push(now.code);
    return call(descriptor);
  });
  try {
    await work();
    return traffic;
  } finally {
    for (const restore of undo) restore();
  }
}

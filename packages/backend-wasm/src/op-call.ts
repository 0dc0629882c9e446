import type * as tf from '@tensorflow/tfjs-core';
import type { WasmBackend } from './backend.js';
import type { KernelArguments, KernelName } from './generated/signatures.js';
import type { Block, HeapType } from './heap.js';
import type { Tasks } from './runner.js';

export type Outputs = tf.TensorInfo | tf.TensorInfo[];

/** One call of an op: its only way to memory, so that all it took is given back if it fails. */
export class OpCall {
  private readonly outputs: tf.TensorInfo[] = [];
  private readonly temporaries: Block[] = [];

  constructor(readonly backend: WasmBackend) {}

  /** May choose block sizes, but never the order of a sum. */
  get threads(): number {
    return this.backend.runner.plannedThreads;
  }

  /** A missing tensor is at 0, where kernels find zeros. */
  address(tensor: tf.TensorInfo | undefined): number {
    return tensor ? this.backend.addressOf(tensor) : 0;
  }

  output(shape: number[], dtype: HeapType = 'float32'): tf.TensorInfo {
    return this.own(this.backend.allocate(shape, dtype));
  }

  /** Counts a new tensor among the outputs. */
  own(tensor: tf.TensorInfo): tf.TensorInfo {
    this.outputs.push(tensor);
    return tensor;
  }

  /** The address of `size` floats that last until the call ends. */
  temporary(size: number): number {
    const block = this.backend.heap.allocate(4 * size);
    this.temporaries.push(block);
    return block.address;
  }

  /** Lends `work` the address of `size` floats, which last until it returns. */
  withTemporary(size: number, work: (address: number) => void): void {
    const block = this.backend.heap.allocate(4 * size);
    try {
      work(block.address);
    } finally {
      this.backend.heap.free(block);
    }
  }

  floats(values: readonly number[]): number {
    const address = this.temporary(values.length);
    this.backend.runner.write(address, values, 'float32');
    return address;
  }

  integers(values: readonly number[]): number {
    if (values.length === 0) return 0;
    const address = this.temporary(values.length);
    this.backend.runner.write(address, values, 'int32');
    return address;
  }

  run<Name extends KernelName>(name: Name, tasks: Tasks, ...values: KernelArguments[Name]): void {
    this.backend.runner.run(name, tasks, values);
  }

  /** Runs `op`, and frees all that it made and does not return. */
  perform(op: (call: OpCall) => Outputs): Outputs {
    let returned: tf.TensorInfo[] = [];
    try {
      const result = op(this);
      returned = Array.isArray(result) ? result : [result];
      return result;
    } finally {
      if (returned.length < this.outputs.length) {
        const kept = new Set(returned.map(({ dataId }) => dataId));
        for (const { dataId } of this.outputs) if (!kept.has(dataId)) this.backend.disposeData(dataId);
      }
      for (const block of this.temporaries) this.backend.heap.free(block);
    }
  }
}

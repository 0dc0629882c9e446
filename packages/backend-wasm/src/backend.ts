import type { StoredWeight } from '@langevin/backend/internal';
import type { Lender } from '@langevin/backend/kernels';
import * as tf from '@tensorflow/tfjs-core';
import { type Block, Heap, type HeapType } from './heap.js';
import type { Program } from './program.js';
import { Runner } from './runner.js';

export const TFJS_NAME = 'langevin-wasm';

type Values = tf.backend_util.BackendValues;

/** What a data id stands for. Each `HeapType` lives in the heap, and other types in `values`. */
interface Data {
  dtype: tf.DataType;
  size: number;
  refCount: number;
  address: number;
  /** A view shares its parent's. */
  allocation: { block: Block; users: number; isKeptWeight?: boolean } | undefined;
  values: Values | undefined;
  /** A stored weight has no place in the heap until something asks for its address. */
  deferred?: { weight: StoredWeight; decode(address: number): void };
}

/** Enough for a model of 40 million parameters. */
const KEPT_WEIGHT_BYTES = 160 * 2 ** 20;

export interface WasmMemoryInfo {
  unreliable: boolean;
  heapBytesInUse: number;
  peakHeapBytes: number;
  heapBytesReserved: number;
  /** How often each kernel ran on tfjs's CPU backend. */
  fallbacks: Record<string, number>;
}

export const isHeapType = (dtype: tf.DataType): dtype is HeapType =>
  dtype === 'float32' || dtype === 'int32' || dtype === 'bool';

export class WasmBackend extends tf.KernelBackend implements Lender {
  readonly heap: Heap;
  readonly runner: Runner;
  readonly fallbacks: Record<string, number> = {};
  /** The entries that those calls took and gave, leaving out the small calls. */
  readonly fallbackEntries: Record<string, number> = {};
  /** How many more bytes of decoded weights may stay in the heap between their uses. */
  roomToKeep = KEPT_WEIGHT_BYTES;
  private readonly data = new Map<object, Data>();

  constructor(program: Program) {
    super();
    this.heap = new Heap(program.memory);
    this.runner = new Runner(program, this.heap);
  }

  /** A tensor whose contents are yet to be written. */
  allocate(shape: number[], dtype: HeapType): tf.TensorInfo {
    const dataId = {};
    this.data.set(dataId, this.heapData(tf.util.sizeFromShape(shape), dtype, 1));
    return { dataId, shape, dtype };
  }

  /** A tensor over part of another's memory, which it keeps alive. */
  view(parent: tf.TensorInfo, offset: number, shape: number[], dtype = parent.dtype): tf.TensorInfo {
    const { address, allocation } = this.find(parent.dataId);
    const dataId = {};
    const size = tf.util.sizeFromShape(shape);
    this.data.set(dataId, {
      dtype,
      size,
      refCount: 1,
      address: address + 4 * offset,
      allocation,
      values: undefined,
    });
    if (allocation) allocation.users++;
    return { dataId, shape, dtype };
  }

  /** A tensor that products may read in its stored form. For anything else, `decode` first writes it to the heap. */
  defer(weight: StoredWeight, decode: (address: number) => void): tf.TensorInfo {
    const [dataId, shape] = [{}, [...weight.shape]];
    const empty = { address: 0, allocation: undefined, values: undefined };
    weight.bytes.retain?.();
    this.data.set(dataId, {
      dtype: 'float32',
      size: tf.util.sizeFromShape(shape),
      refCount: 1,
      ...empty,
      deferred: { weight, decode },
    });
    return { dataId, shape, dtype: 'float32' };
  }

  storedOf(dataId: object): StoredWeight | undefined {
    return this.data.get(dataId)?.deferred?.weight;
  }

  /** Takes a tensor from `roomToKeep`, until it is disposed of. */
  countAsKept(dataId: object): void {
    const { allocation } = this.find(dataId);
    if (!allocation) return;
    allocation.isKeptWeight = true;
    this.roomToKeep -= allocation.block.bytes;
  }

  addressOf({ dataId }: tf.TensorInfo): number {
    return this.find(dataId).address;
  }

  lend({ dataId }: tf.TensorInfo): Float32Array {
    const { address, size } = this.find(dataId);
    this.runner.finish();
    return this.heap.entries(address, size, 'float32') as Float32Array;
  }

  override write(values: Values, shape: number[], dtype: tf.DataType): object {
    const dataId = {};
    this.move(dataId, values, shape, dtype, 1);
    return dataId;
  }

  override move(dataId: object, values: Values, shape: number[], dtype: tf.DataType, refCount: number): void {
    const size = tf.util.sizeFromShape(shape);
    if (!isHeapType(dtype)) {
      this.data.set(dataId, { dtype, size, refCount, address: 0, allocation: undefined, values });
      return;
    }
    const data = this.heapData(size, dtype, refCount);
    this.runner.write(data.address, values as Float32Array, dtype);
    this.data.set(dataId, data);
  }

  override readSync(dataId: object): Values {
    const { dtype, address, size, values } = this.find(dataId);
    if (values) return values;
    this.runner.finish();
    const entries = this.heap.entries(address, size, dtype as HeapType);
    return dtype === 'bool' ? new Uint8Array(entries) : entries.slice();
  }

  override async read(dataId: object): Promise<Values> {
    return this.readSync(dataId);
  }

  override incRef(dataId: object): void {
    (this.data.get(dataId) ?? this.find(dataId)).refCount++;
  }

  override refCount(dataId: object): number {
    return this.data.get(dataId)?.refCount ?? 0;
  }

  override disposeData(dataId: object, force = false): boolean {
    const data = this.data.get(dataId);
    if (!data) return true;
    if (--data.refCount > 0 && !force) return false;
    this.data.delete(dataId);
    const { allocation, deferred } = data;
    deferred?.weight.bytes.release?.();
    if (!allocation || --allocation.users > 0) return true;
    if (allocation.isKeptWeight) this.roomToKeep += allocation.block.bytes;
    this.heap.free(allocation.block);
    return true;
  }

  override numDataIds(): number {
    return this.data.size;
  }

  override memory(): WasmMemoryInfo {
    return {
      unreliable: false,
      heapBytesInUse: this.heap.bytesInUse,
      peakHeapBytes: this.heap.peakBytes,
      heapBytesReserved: this.heap.bytesReserved,
      fallbacks: { ...this.fallbacks },
    };
  }

  override async time(work: () => void): Promise<tf.BackendTimingInfo> {
    this.runner.finish();
    const start = performance.now();
    work();
    this.runner.finish();
    return { kernelMs: performance.now() - start };
  }

  override floatPrecision(): 32 {
    return 32;
  }

  override dispose(): void {
    this.runner.stop();
    this.data.clear();
  }

  /** Brings the data here first, if it is stored or another backend has it. */
  private find(dataId: object): Data {
    const data = this.data.get(dataId);
    if (data?.deferred) {
      const block = this.heap.allocate(4 * data.size);
      try {
        data.deferred.decode(block.address);
      } catch (error) {
        this.heap.free(block);
        throw error;
      }
      data.deferred.weight.bytes.release?.();
      Object.assign(data, { address: block.address, allocation: { block, users: 1 }, deferred: undefined });
    }
    if (data) return data;
    if (!tf.engine().state.tensorInfo.has(dataId)) throw new Error('Tensor is disposed.');
    tf.engine().moveData(this, dataId);
    return this.data.get(dataId) as Data;
  }

  private heapData(size: number, dtype: HeapType, refCount: number): Data {
    const block = this.heap.allocate(4 * size);
    return {
      dtype,
      size,
      refCount,
      address: block.address,
      allocation: { block, users: 1 },
      values: undefined,
    };
  }
}

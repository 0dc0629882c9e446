import { InputError } from '@langevin/config';
import { WebGPUBackend } from '@tensorflow/tfjs-backend-webgpu';
import * as tf from '@tensorflow/tfjs-core';
import { Backlog } from './backlog.js';
import { DeviceHealth } from './health.js';
import { FLOPS_PER_ENTRY, Launcher } from './launcher.js';
import { copy } from './moves.js';
import { pick, strided } from './pick.js';
import { BufferPool, countOf, type Span } from './pool.js';
import { reaching } from './reach.js';
import { type Operand, tooLarge, Windows } from './windows.js';

type DataId = tf.TensorInfo['dataId'];

/** tfjs's private record of the commands not yet submitted. Ours join it, so that both keep their order. */
interface Recording {
  commandEncoder: GPUCommandEncoder | null;
  computePassEncoder: GPUComputePassEncoder | null;
  uniformPendingDisposal: GPUBuffer[];
}

/** Where a tensor is on the device. Several tensors may share a block. */
export interface Storage {
  spans: Span[];
  /** Without it, the words are the entries. */
  encoding?: Pick<Operand, 'format' | 'scale'> & {
    /** The shape [...taps, in, out] of a weight whose values run as [out, in, ...taps]. */
    transposed?: readonly number[];
  };
}

/** tfjs's backend, with our own memory and shaders, and with errors where it would hang or return garbage. */
export class GpuBackend extends WebGPUBackend {
  readonly health: DeviceHealth;
  readonly pool: BufferPool;
  readonly launcher: Launcher;
  readonly windows: Windows;
  readonly #backlog: Backlog;
  readonly #recording = this as unknown as Recording;
  readonly #storage = new WeakMap<DataId, Storage>();
  #hasNewWork = false;

  constructor(
    device: GPUDevice,
    readonly info: GPUAdapterInfo,
  ) {
    super(device, info);
    this.health = new DeviceHealth(device);
    this.pool = new BufferPool(device);
    this.launcher = new Launcher(device, this);
    this.windows = new Windows(this.launcher, this.pool);
    this.#backlog = new Backlog(this.health);
    globalThis.process?.once?.('exit', this.#destroyDevice);
  }

  /** A driver's threads crash the process if they are still at work while it unloads, and this waits for them. */
  readonly #destroyDevice = (): void => {
    globalThis.process?.off?.('exit', this.#destroyDevice);
    this.device.destroy();
  };

  /** Small tensors stay on the device too, so that no result depends on its size. */
  override shouldExecuteOnCPU(): boolean {
    return false;
  }

  override runWebGPUProgram(...args: Parameters<WebGPUBackend['runWebGPUProgram']>): tf.TensorInfo {
    const [program, inputs] = args;
    // tfjs writes the length into its cumsum and cumprod shaders, but caches them without it.
    if (program.shaderKey.startsWith('cum_')) program.shaderKey += `_${program.outputShape.at(-1)}`;
    const size = tf.util.sizeFromShape(program.outputShape);
    if (size > 0) {
      this.expectBindable(program.outputShape);
      for (const { dataId } of inputs)
        if (this.tensorMap.get(dataId).dtype !== 'complex64') this.uploadToGPU(dataId);
      const depth = /^matMul/i.test(program.shaderKey) ? Math.max(...inputs[0].shape.slice(-2)) : 0;
      this.launcher.reserve(size * Math.max(2 * depth, FLOPS_PER_ENTRY));
    }
    return this.launcher.bindGroups.during(program, () => super.runWebGPUProgram(...args));
  }

  /** tfjs's shaders need a buffer that holds the tensor and nothing else. */
  override uploadToGPU(dataId: DataId): void {
    this.health.expectWorking();
    const data = this.tensorMap.get(dataId);
    if (data.resource) return;
    this.expectBindable(data.shape);
    const [first] = this.wordsOf(dataId);
    if (!first) {
      super.uploadToGPU(dataId);
      return;
    }
    const isWhole = first.block.buffer.size === 4 * first.count && first.count === this.#sizeOf(dataId);
    const [{ block }] = isWhole ? [first] : this.#compact(dataId);
    Object.assign(data, { resource: block.buffer, external: true });
  }

  override disposeData(dataId: DataId, force?: boolean): boolean {
    const isGone = super.disposeData(dataId, force);
    if (isGone) this.#place(dataId, undefined);
    return isGone;
  }

  override async read(dataId: DataId): Promise<tf.backend_util.BackendValues> {
    const data = this.tensorMap.get(dataId);
    if (data.values || data.dtype === 'complex64') return super.read(dataId);
    const spans = this.wordsOf(dataId);
    const words = new (data.dtype === 'float32' ? Float32Array : Int32Array)(countOf(spans));
    // All is recorded before the first wait, so the read survives the tensor's disposal.
    const reads = spans.map((span, index) => this.#download(span, words, countOf(spans.slice(0, index))));
    await this.health.confirm(Promise.all(reads));
    data.values = data.dtype === 'bool' ? Uint8Array.from(words) : words;
    return data.values;
  }

  override readSync(dataId: DataId): tf.backend_util.BackendValues {
    const { values, resource } = this.tensorMap.get(dataId);
    if (!values && (resource || this.#storage.has(dataId))) {
      this.health.expectWorking();
      // tfjs's way to read at once goes through a canvas.
      if (typeof OffscreenCanvas === 'undefined') {
        throw new InputError(
          'A tensor on WebGPU cannot be read synchronously, or used on another backend, before `await tensor.data()`.',
        );
      }
      this.uploadToGPU(dataId);
    }
    return super.readSync(dataId);
  }

  override readToGPU(dataId: DataId): tf.GPUData {
    if (this.#storage.has(dataId)) this.uploadToGPU(dataId);
    return super.readToGPU(dataId);
  }

  override memory(): ReturnType<WebGPUBackend['memory']> {
    const memory = super.memory();
    memory.numBytesInGPU += this.pool.bytesInUse;
    memory.numBytesAllocatedInGPU += this.pool.bytesAllocated;
    return memory;
  }

  override submitQueue(): void {
    const flops = this.launcher.finish();
    // Back on their stack as they came off it, so that the next step gets the same ones, and so its bind groups.
    this.#recording.uniformPendingDisposal.reverse();
    super.submitQueue();
    this.pool.afterSubmit();
    this.#hasNewWork = true;
    this.#backlog.add(flops);
  }

  override dispose(): void {
    super.dispose();
    this.#destroyDevice();
  }

  openPass(): GPUComputePassEncoder {
    this.#recording.computePassEncoder ??= this.#encoder().beginComputePass();
    return this.#recording.computePassEncoder;
  }

  flush(): void {
    if (!this.#recording.commandEncoder) return;
    this.endComputePassEncoder();
    this.submitQueue();
  }

  /** `yieldToEventLoop` calls this between steps. */
  async catchUp(): Promise<void> {
    this.flush();
    if (!this.#hasNewWork) return;
    this.#hasNewWork = false;
    this.health.expectWorking();
    this.health.poll();
    await this.#backlog.endStep();
  }

  expectBindable(shape: readonly number[]): void {
    const size = tf.util.sizeFromShape([...shape]);
    if (size > this.pool.pageSize) throw tooLarge(shape, size, this.pool.pageSize);
  }

  /** A vector of words in buffers that go back to the driver with it. No `granule` of words lies in two of them. */
  hold(count: number, granule: number): tf.TensorInfo {
    this.health.expectWorking();
    const spans = this.pool.allocateApart(count, granule);
    const tensor = this.share({ spans }, [count], 'int32');
    this.pool.release(spans);
    return tensor;
  }

  /** A tensor on memory that others hold too. */
  share(storage: Storage, shape: readonly number[], dtype: tf.DataType): tf.TensorInfo {
    const isEmpty = storage.spans.length === 0;
    const values = isEmpty ? tf.util.getArrayFromDType(dtype, 0) : undefined;
    const tensor = this.makeTensorInfo([...shape], dtype, values);
    if (!isEmpty) this.#place(tensor.dataId, { ...storage, spans: this.pool.retain(storage.spans) });
    return tensor;
  }

  /** The tensor's entries, one in each word. */
  wordsOf(dataId: DataId): Span[] {
    const { spans, encoding } = this.#storageOf(dataId);
    if (!encoding) return spans;
    const [x, count] = [this.storedOperandOf(dataId), this.#sizeOf(dataId)];
    const { transposed } = encoding;
    const pages = transposed ? this.pool.allocateScratch(count) : this.pool.allocate(count);
    const y: Operand = { shape: x.shape, spans: pages, format: 'f32' };
    if (transposed) {
      const [inputs, outputs] = transposed.slice(-2);
      const taps = count / inputs / outputs;
      pick(this.windows, x, y, strided([taps, inputs, outputs], [1, taps, inputs * taps]));
    } else {
      const work = { inputs: { x }, outputs: { y }, reach: reaching(['x', 'y']) };
      this.windows.eachIndex(count, { ...work, flops: FLOPS_PER_ENTRY * count }, 'y[i] = x(i);');
    }
    this.#place(dataId, { spans: pages });
    return pages;
  }

  transposedShapeOf(dataId: DataId): readonly number[] | undefined {
    return this.#storage.get(dataId)?.encoding?.transposed;
  }

  /** The tensor as a shader's input. A transposed weight is decoded first. */
  operandOf(dataId: DataId, { asBits = false } = {}): Operand {
    if (asBits || this.transposedShapeOf(dataId)) this.wordsOf(dataId);
    const { spans, encoding } = this.#storageOf(dataId);
    if (!encoding && spans.length > 1 && countOf(spans) <= this.pool.pageSize) this.#compact(dataId);
    const operand = this.storedOperandOf(dataId);
    return asBits ? { ...operand, format: 'u32' } : operand;
  }

  /** The same with the values in the order in which they are stored. */
  storedOperandOf(dataId: DataId): Operand {
    const { shape, dtype } = this.tensorMap.get(dataId);
    const { spans, encoding } = this.#storageOf(dataId);
    // tfjs casts integers to float32 without converting them.
    return {
      shape,
      spans,
      format: encoding?.format ?? (dtype === 'float32' ? 'f32' : 'i32'),
      scale: encoding?.scale,
    };
  }

  #encoder(): GPUCommandEncoder {
    this.ensureCommandEncoderReady();
    return this.#recording.commandEncoder as GPUCommandEncoder;
  }

  #sizeOf(dataId: DataId): number {
    return tf.util.sizeFromShape(this.tensorMap.get(dataId).shape);
  }

  /** Commands run in order, so the old memory may be handed out again before they are submitted. */
  #place(dataId: DataId, storage: Storage | undefined): void {
    this.pool.release(this.#storage.get(dataId)?.spans ?? []);
    if (!this.#recording.commandEncoder) this.pool.destroyReturned();
    if (storage) this.#storage.set(dataId, storage);
    else this.#storage.delete(dataId);
  }

  #storageOf(dataId: DataId): Storage {
    this.health.expectWorking();
    const known = this.#storage.get(dataId);
    if (known) return known;
    const data = this.tensorMap.get(dataId);
    const count = this.#sizeOf(dataId);
    if (count === 0) return { spans: [] };
    // A tensor that tfjs made from a user's buffer.
    if (data.resource)
      return { spans: [{ block: { buffer: data.resource as GPUBuffer, users: 1 }, start: 0, count }] };
    const storage = { spans: this.pool.allocate(count) };
    this.#place(dataId, storage);
    if (data.values) this.#upload(data.values as tf.TypedArray, data.dtype, storage.spans);
    Object.assign(data, { values: null });
    return storage;
  }

  #upload(values: tf.TypedArray, dtype: tf.DataType, pages: Span[]): void {
    const Words = dtype === 'float32' ? Float32Array : Int32Array;
    const { buffer, byteOffset } = values instanceof Words ? values : new Words(values as never);
    // A write overtakes the commands that are not yet submitted, and they may use a buffer that was just freed.
    if (pages.some(({ block }) => this.pool.wasJustFreed(block))) this.flush();
    for (const [index, { block, count }] of pages.entries())
      this.queue.writeBuffer(block.buffer, 0, buffer, byteOffset + 4 * index * this.pool.pageSize, 4 * count);
  }

  async #download(
    { block, start, count }: Span,
    words: Float32Array | Int32Array,
    to: number,
  ): Promise<void> {
    const usage = GPUBufferUsage.COPY_DST | GPUBufferUsage.MAP_READ;
    const staging = this.device.createBuffer({ size: 4 * count, usage });
    try {
      this.endComputePassEncoder();
      this.#encoder().copyBufferToBuffer(block.buffer, 4 * start, staging, 0, 4 * count);
      this.flush();
      await staging.mapAsync(GPUMapMode.READ);
      new Int32Array(words.buffer).set(new Int32Array(staging.getMappedRange()), to);
    } finally {
      staging.destroy();
    }
  }

  /** Moves a view into a buffer of its own. */
  #compact(dataId: DataId): Span[] {
    const spans = this.wordsOf(dataId);
    const pages = this.pool.allocate(countOf(spans));
    copy(this.launcher, spans, pages);
    this.#place(dataId, { spans: pages });
    return pages;
  }
}

import { InputError } from '@langevin/config';
import { WebGPUBackend } from '@tensorflow/tfjs-backend-webgpu';
import * as tf from '@tensorflow/tfjs-core';
import { DeviceHealth } from './health.js';

type DataId = tf.TensorInfo['dataId'];

/** tfjs's private record of the commands not yet submitted. Ours join it, so that both keep their order. */
interface Recording {
  commandEncoder: GPUCommandEncoder;
  computePassEncoder: GPUComputePassEncoder | null;
  dispatchCountInPass: number;
  uniformPendingDisposal: GPUBuffer[];
}

const DISPATCHES_PER_SUBMIT = 32;
const mebibytes = (bytes: number): string => `${Math.ceil(bytes / 2 ** 20)} MiB`;

/** tfjs's backend, with room for our own shaders, and with errors where it would hang or return garbage. */
export class GpuBackend extends WebGPUBackend {
  readonly health: DeviceHealth;
  readonly #recording = this as unknown as Recording;

  constructor(
    device: GPUDevice,
    readonly info: GPUAdapterInfo,
  ) {
    super(device, info);
    this.health = new DeviceHealth(device);
  }

  /** Small tensors stay on the device too, so that no result depends on its size. */
  override shouldExecuteOnCPU(): boolean {
    return false;
  }

  /** tfjs writes the length into its cumsum and cumprod shaders, but caches them without it. */
  override runWebGPUProgram(...args: Parameters<WebGPUBackend['runWebGPUProgram']>): tf.TensorInfo {
    const [program] = args;
    if (program.shaderKey.startsWith('cum_')) program.shaderKey += `_${program.outputShape.at(-1)}`;
    return super.runWebGPUProgram(...args);
  }

  override uploadToGPU(dataId: DataId): void {
    this.health.expectWorking();
    const { shape, resource } = this.tensorMap.get(dataId);
    if (resource) return;
    const bytes = 4 * tf.util.sizeFromShape(shape);
    const limit = Math.min(this.device.limits.maxStorageBufferBindingSize, this.device.limits.maxBufferSize);
    if (bytes > limit) {
      throw new InputError(
        `A tensor of shape [${shape}] takes ${mebibytes(bytes)}, and this adapter allows ${mebibytes(limit)}. Use a smaller batch.`,
      );
    }
    super.uploadToGPU(dataId);
  }

  override async read(dataId: DataId): Promise<tf.backend_util.BackendValues> {
    const data = this.tensorMap.get(dataId);
    if (data.values || data.dtype === 'complex64') return super.read(dataId);
    this.health.expectWorking();
    // Unlike tfjs's, this read survives the tensor's disposal while it waits.
    const bytes = await this.health.confirm(this.getBufferData(data.resource as GPUBuffer));
    const words = data.dtype === 'float32' ? new Float32Array(bytes) : new Int32Array(bytes);
    data.values = data.dtype === 'bool' ? Uint8Array.from(words) : words;
    return data.values;
  }

  override readSync(dataId: DataId): tf.backend_util.BackendValues {
    const { values, resource } = this.tensorMap.get(dataId);
    if (!values && resource) {
      this.health.expectWorking();
      // tfjs's way to read at once goes through a canvas.
      if (typeof OffscreenCanvas === 'undefined') {
        throw new InputError(
          'A tensor on WebGPU cannot be read synchronously, or used on another backend, before `await tensor.data()`.',
        );
      }
    }
    return super.readSync(dataId);
  }

  override dispose(): void {
    super.dispose();
    this.device.destroy();
  }

  bufferOf({ dataId }: tf.TensorInfo): GPUBuffer {
    this.uploadToGPU(dataId);
    return this.tensorMap.get(dataId).resource as GPUBuffer;
  }

  /** A buffer that holds `values` until the next submit. */
  transientBuffer(values: ArrayBufferView, usage: GPUBufferUsageFlags): GPUBuffer {
    const buffer = this.bufferManager.acquireBuffer(values.byteLength, usage | GPUBufferUsage.COPY_DST);
    this.queue.writeBuffer(buffer, 0, values.buffer, values.byteOffset, values.byteLength);
    this.#recording.uniformPendingDisposal.push(buffer);
    return buffer;
  }

  /** Too many workgroups for one axis are folded into two, and the shader skips the excess. */
  dispatch(pipeline: GPUComputePipeline, buffers: GPUBuffer[], workgroups: number): void {
    const recording = this.#recording;
    const entries = buffers.map((buffer, binding) => ({ binding, resource: { buffer } }));
    const rows = Math.ceil(workgroups / this.device.limits.maxComputeWorkgroupsPerDimension);
    this.ensureCommandEncoderReady();
    recording.computePassEncoder ??= recording.commandEncoder.beginComputePass();
    const pass = recording.computePassEncoder;
    pass.setPipeline(pipeline);
    pass.setBindGroup(0, this.device.createBindGroup({ layout: pipeline.getBindGroupLayout(0), entries }));
    pass.dispatchWorkgroups(Math.ceil(workgroups / rows), rows);
    if (++recording.dispatchCountInPass < DISPATCHES_PER_SUBMIT) return;
    this.endComputePassEncoder();
    this.submitQueue();
  }

  /** Copies `count` entries with no dispatch. */
  copy(source: tf.TensorInfo, from: number, target: tf.TensorInfo, to: number, count: number): void {
    if (count === 0) return;
    const [input, output] = [this.bufferOf(source), this.bufferOf(target)];
    this.ensureCommandEncoderReady();
    this.endComputePassEncoder();
    this.#recording.commandEncoder.copyBufferToBuffer(input, 4 * from, output, 4 * to, 4 * count);
  }
}

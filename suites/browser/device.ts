// The scenarios' hold on the WebGPU device.
import { webgpu } from '@langevin/backend-webgpu';
import * as tf from '@tensorflow/tfjs-core';

export const activeDevice = () => (tf.backend() as unknown as { device: GPUDevice }).device;

export async function failureOf(work: () => unknown) {
  try {
    await work();
    return 'no error';
  } catch (error) {
    return String(error);
  }
}

/** From now on a device gets the specification's default limits, or claims a smaller `bindingBytes`. */
export async function keepDefaultLimits(bindingBytes?: number) {
  // In Node this refused start is what defines WebGPU's classes.
  if (!globalThis.GPUAdapter) await failureOf(() => webgpu({ allowSoftware: false }).start());
  const { requestDevice } = GPUAdapter.prototype;
  GPUAdapter.prototype.requestDevice = async function () {
    const device = await requestDevice.call(this);
    if (!bindingBytes) return device;
    const { maxBufferSize, maxComputeWorkgroupsPerDimension } = device.limits;
    const value = {
      maxBufferSize,
      maxComputeWorkgroupsPerDimension,
      maxStorageBufferBindingSize: bindingBytes,
    };
    return Object.defineProperty(device, 'limits', { value });
  };
}

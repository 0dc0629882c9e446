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

/** From now on a device gets the specification's default limits, and claims any `lower` ones. */
export async function keepDefaultLimits(lower?: Record<string, number>) {
  // In Node this refused start is what defines WebGPU's classes.
  if (!globalThis.GPUAdapter) await failureOf(() => webgpu({ allowSoftware: false }).start());
  const { requestDevice } = GPUAdapter.prototype;
  GPUAdapter.prototype.requestDevice = async function ({ requiredFeatures }) {
    const device = await requestDevice.call(this, { requiredFeatures });
    if (!lower) return device;
    const { maxBufferSize, maxComputeWorkgroupsPerDimension, maxStorageBufferBindingSize } = device.limits;
    const value = { maxBufferSize, maxComputeWorkgroupsPerDimension, maxStorageBufferBindingSize, ...lower };
    return Object.defineProperty(device, 'limits', { value });
  };
}

/** From now on a device has no optional feature. Call it after `keepDefaultLimits`. */
export function withholdFeatures() {
  const { requestDevice } = GPUAdapter.prototype;
  GPUAdapter.prototype.requestDevice = function (descriptor) {
    return requestDevice.call(this, { ...descriptor, requiredFeatures: [] });
  };
}

/** From now on `pattern` is replaced in every shader. Call it after `keepDefaultLimits`, in Node. */
export function alterShaders(pattern: string, replacement: string) {
  const { createShaderModule } = GPUDevice.prototype;
  GPUDevice.prototype.createShaderModule = function ({ code }) {
    return createShaderModule.call(this, { code: code.replace(pattern, replacement) });
  };
}

/** Gives a function that lists the WGSL extensions which shaders have enabled since this call. */
export function watchExtensions() {
  const extensions = new Set<string>();
  const { createShaderModule } = GPUDevice.prototype;
  GPUDevice.prototype.createShaderModule = function (descriptor) {
    for (const [, extension] of descriptor.code.matchAll(/enable (\w+);/g)) extensions.add(extension);
    return createShaderModule.call(this, descriptor);
  };
  return () => [...extensions].sort();
}

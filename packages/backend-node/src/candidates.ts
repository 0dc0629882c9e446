import { existsSync } from 'node:fs';
import type { BackendCandidate } from '@langevin/backend';
import { InputError } from '@langevin/config';
import { TFJS_NAME } from './binding.js';
import { CPU_PACKAGE, GPU_PACKAGE, locate } from './locate.js';
import { loadRuntime, type Runtime, registerBackend } from './runtime.js';

/** On Linux, and under WSL. */
const DRIVER_FILES = ['/proc/driver/nvidia/version', '/dev/nvidiactl', '/dev/dxg'];

function whyNoGpu({ packageName }: Runtime): string {
  if (packageName !== GPU_PACKAGE) {
    locate(GPU_PACKAGE);
    return `this process has loaded ${packageName} already. Start cuda() before native().`;
  }
  const visible = process.env.CUDA_VISIBLE_DEVICES;
  if (visible === '' || visible?.startsWith('-'))
    return `CUDA_VISIBLE_DEVICES="${visible}" hides every GPU. Unset it.`;
  if (process.platform === 'linux' && !DRIVER_FILES.some(existsSync)) {
    return 'no NVIDIA driver is loaded. Install one, or choose another backend.';
  }
  return 'it found no GPU that it can use. Install CUDA 11.2 and cuDNN 8.1; TF_CPP_MIN_LOG_LEVEL=0 shows what is missing.';
}

function candidate(name: string, options: unknown[], load: () => Runtime): BackendCandidate {
  if (options.length > 0) throw new InputError(`${name} takes no options: call it as ${name}().`);
  return {
    name,
    async start() {
      const runtime = load();
      registerBackend(runtime);
      const { binding } = runtime;
      const processor = binding.isUsingGpuDevice() ? 'a CUDA GPU' : 'the CPU';
      return { tfjsName: TFJS_NAME, device: `TensorFlow ${binding.TF_Version} on ${processor}` };
    },
  };
}

/** TensorFlow on an NVIDIA GPU, for `useBackend`. Needs `@tensorflow/tfjs-node-gpu`, and never settles for the CPU. */
export function cuda(...options: []): BackendCandidate {
  return candidate('cuda', options, () => {
    const runtime = loadRuntime(GPU_PACKAGE);
    if (runtime.binding.isUsingGpuDevice()) return runtime;
    throw new Error(`TensorFlow fell back to the CPU: ${whyNoGpu(runtime)}`);
  });
}

/** TensorFlow on the CPU, for `useBackend`. Needs `@tensorflow/tfjs-node`. */
export function native(...options: []): BackendCandidate {
  return candidate('native', options, () => {
    const runtime = loadRuntime(CPU_PACKAGE);
    if (!runtime.binding.isUsingGpuDevice()) return runtime;
    throw new Error('TensorFlow is on the GPU in this process already. Use cuda(), or another process.');
  });
}

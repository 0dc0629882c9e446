import type { BackendCandidate } from '@langevin/backend';
import { InputError } from '@langevin/config';
import { type Binding, TFJS_NAME } from './binding.js';
import { cudaVersion, expectRecentGpu, whyNoGpu } from './diagnosis.js';
import { fusionLimit, setFusionLimit } from './functions.js';
import { loadRuntime, type Runtime, registerBackend } from './runtime.js';

function describeProcessor(binding: Binding): string {
  if (!binding.isUsingGpuDevice()) return 'the CPU';
  const cudaInfo = binding.inspectCuda?.();
  const gpu = cudaInfo
    ? `${cudaInfo.gpu}, with a driver for CUDA ${cudaVersion(cudaInfo)}${cudaInfo.usesTf32 ? ', in TF32' : ''}`
    : 'CUDA';
  const isDeterministic = /^(1|true)$/i.test(process.env.TF_DETERMINISTIC_OPS ?? '');
  return `GPU ${process.env.CUDA_VISIBLE_DEVICES}: ${gpu}${isDeterministic ? ', deterministic' : ''}`;
}

function candidate(name: string, options: unknown[], load: () => Runtime): BackendCandidate {
  if (options.length > 0) throw new InputError(`${name} takes no options: call it as ${name}().`);
  return {
    name,
    async start() {
      const runtime = load();
      const { binding } = runtime;
      setFusionLimit(fusionLimit(binding));
      registerBackend(runtime);
      return {
        tfjsName: TFJS_NAME,
        device: `TensorFlow ${binding.TF_Version} on ${describeProcessor(binding)}`,
      };
    },
  };
}

/**
 * TensorFlow on an NVIDIA GPU, for `useBackend`. Needs `langevin-build-tensorflow --cuda` or
 * `@tensorflow/tfjs-node-gpu`, and never settles for the CPU. Each MPI rank takes its own GPU.
 */
export function cuda(...options: []): BackendCandidate {
  return candidate('cuda', options, () => {
    const runtime = loadRuntime('gpu');
    expectRecentGpu(runtime.binding);
    if (process.env.NVIDIA_TF32_OVERRIDE === '0') runtime.binding.disableTf32?.();
    if (runtime.binding.isUsingGpuDevice()) return runtime;
    throw new Error(`TensorFlow fell back to the CPU: ${whyNoGpu(runtime)}`);
  });
}

/** TensorFlow on the CPU, for `useBackend`. Needs `langevin-build-tensorflow` or `@tensorflow/tfjs-node`. */
export function native(...options: []): BackendCandidate {
  return candidate('native', options, () => {
    const runtime = loadRuntime('cpu');
    if (!runtime.binding.isUsingGpuDevice()) return runtime;
    throw new Error('TensorFlow is on the GPU in this process already. Use cuda(), or another process.');
  });
}

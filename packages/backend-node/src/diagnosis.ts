// Why TensorFlow is not on a GPU. Left alone, it takes the CPU without a word.
import { existsSync } from 'node:fs';
import { basename, join } from 'node:path';
import type { Binding, CudaInfo } from './binding.js';
import { TOOLKIT } from './gpu-environment.js';
import { buildAdvice, GPU_PACKAGE, locate } from './locate.js';
import type { Runtime } from './runtime.js';

/** On Linux, and under WSL. */
const DRIVER_FILES = ['/proc/driver/nvidia/version', '/dev/nvidiactl', '/dev/dxg'];
/** TensorFlow uses no GPU unless all of these load. */
const LIBRARIES = ['cudart', 'cublas', 'cublasLt', 'cufft', 'cusolver', 'cusparse', 'cudnn'];
/** For the kernels that it compiles as it runs. */
const TOOLS = ['bin/ptxas', 'nvvm/libdevice/libdevice.10.bc'];
/** Turing's. cuDNN dropped Maxwell, Pascal and Volta after 9.10. */
const LEAST_CAPABILITY = 75;

export const cudaVersion = ({ driverVersion }: CudaInfo): string =>
  `${Math.floor(driverVersion / 1000)}.${(driverVersion % 1000) / 10}`;

/** TensorFlow would take an older GPU, and fail in its first convolution. */
export function expectRecentGpu(binding: Binding): void {
  const { gpu, computeCapability } = binding.inspectCuda?.() ?? {};
  if (!computeCapability || computeCapability >= LEAST_CAPABILITY) return;
  const [own, least] = [computeCapability, LEAST_CAPABILITY].map((each) => (each / 10).toFixed(1));
  throw new Error(
    `The ${gpu} has compute capability ${own}, and this build's cuDNN needs ${least} or more. Use the webgpu backend on it.`,
  );
}

function missingFiles(root: string): string[] {
  const { sharedObjects } = process.report.getReport() as { sharedObjects: string[] };
  return [
    ...LIBRARIES.map((name) => `lib${name}.so`).filter(
      (file) => !sharedObjects.some((path) => basename(path).startsWith(file)),
    ),
    ...TOOLS.filter((tool) => !existsSync(join(root, TOOLKIT, tool))).map((tool) => basename(tool)),
  ];
}

function driverFault(cudaInfo: CudaInfo): string | undefined {
  const { driverVersion, driverError } = cudaInfo;
  if (driverVersion === 0)
    return 'no NVIDIA driver is installed (libcuda.so.1 does not load). Install one for CUDA 12, or start the container with its GPUs.';
  if (driverVersion < 12_000)
    return `the NVIDIA driver runs CUDA ${cudaVersion(cudaInfo)} at most. Install one for CUDA 12.`;
  if (driverError === 'CUDA_ERROR_NO_DEVICE')
    return `the NVIDIA driver finds no GPU with CUDA_VISIBLE_DEVICES=${process.env.CUDA_VISIBLE_DEVICES}. See what nvidia-smi lists.`;
  return driverError
    ? `the NVIDIA driver does not start (${driverError}). See what nvidia-smi says.`
    : undefined;
}

export function whyNoGpu({ packageName, root, binding, processor }: Runtime): string {
  if (processor === 'cpu') {
    locate(GPU_PACKAGE);
    return `this process has loaded ${packageName} for the CPU already. Start cuda() before native().`;
  }
  const visible = process.env.CUDA_VISIBLE_DEVICES;
  if (visible === '' || visible?.startsWith('-'))
    return `CUDA_VISIBLE_DEVICES="${visible}" hides every GPU. Unset it.`;
  const cudaInfo = binding.inspectCuda?.();
  if (!cudaInfo) {
    if (process.platform === 'linux' && !DRIVER_FILES.some(existsSync))
      return 'no NVIDIA driver is loaded. Install one, or choose another backend.';
    return `it found no GPU that it can use. This binding needs CUDA 11.2 and cuDNN 8.1, and TF_CPP_MIN_LOG_LEVEL=0 shows what is missing. For CUDA 12, ${buildAdvice(GPU_PACKAGE)}.`;
  }
  const [fault, missing] = [driverFault(cudaInfo), missingFiles(root)];
  if (missing.length > 0) {
    const files = `it cannot load ${missing.join(', ')}. Remove ${root}, then build it again.`;
    return fault ? `${files} Also, ${fault}` : files;
  }
  return `${fault ?? `it does not take the ${cudaInfo.gpu}. TF_CPP_MIN_LOG_LEVEL=0 shows why.`} NVIDIA's CUDA 12 libraries all load.`;
}

import { createRequire } from 'node:module';
import { join } from 'node:path';
import util from 'node:util';
import * as tf from '@tensorflow/tfjs-core';
import { type Binding, type TensorFlowBackend, TFJS_NAME } from './binding.js';
import { gpuEnvironment } from './gpu-environment.js';
import { registerKernels } from './kernels/register.js';
import { CPU_PACKAGE, GPU_PACKAGE, locate } from './locate.js';
import { privateRequire } from './private-require.js';

/** Above WebAssembly, as tfjs-node has it. */
const PRIORITY = 3;

const SUBSTITUTES = new Map<string, unknown>([
  // The whole of tfjs would bring a second tfjs-core, and the kernels need only the core.
  ['@tensorflow/tfjs', tf],
  ['@tensorflow/tfjs-core', tf],
  // Node 23 removed these two.
  ['util', { ...util, isArray: Array.isArray, isNullOrUndefined: (value: unknown) => value == null }],
]);

type Processor = 'cpu' | 'gpu';

export interface Runtime {
  packageName: string;
  root: string;
  binding: Binding;
  /** What it was loaded for. */
  processor: Processor;
}

let loaded: Runtime | undefined;

/** Two builds of TensorFlow cannot share a process, so this returns the first one that was loaded. */
export function loadRuntime(processor: Processor): Runtime {
  if (loaded) return loaded;
  const { packageName, root, bindingPath } = locate(processor === 'gpu' ? GPU_PACKAGE : CPU_PACKAGE);
  // TensorFlow and CUDA read these as they load.
  process.env.TF_CPP_MIN_LOG_LEVEL ??= '3';
  // On Intel processors alone, oneDNN would change the rounding, and say so whatever the log level.
  process.env.TF_ENABLE_ONEDNN_OPTS ??= '0';
  if (packageName === GPU_PACKAGE)
    Object.assign(
      process.env,
      processor === 'gpu' ? gpuEnvironment(process.env, root) : { CUDA_VISIBLE_DEVICES: '-1' },
    );
  try {
    loaded = { packageName, root, processor, binding: createRequire(import.meta.url)(bindingPath) };
    return loaded;
  } catch (cause) {
    const reason = (cause as Error).message.split('\n')[0];
    throw new Error(
      `The binding of ${packageName} does not load (${reason}). Remove ${root}, then install or build it again.`,
      { cause },
    );
  }
}

/** tfjs-node's main file is passed over: it would make itself the active backend, on whatever device. */
function registerStockBackend({ packageName, root, binding }: Runtime): void {
  const load = privateRequire(SUBSTITUTES);
  const { NodeJSKernelBackend } = load(join(root, 'dist/nodejs_kernel_backend.js')) as {
    NodeJSKernelBackend: new (binding: Binding, packageName: string) => TensorFlowBackend;
  };
  for (const { kernelName } of tf.getKernelsForBackend(TFJS_NAME)) tf.unregisterKernel(kernelName, TFJS_NAME);
  load(join(root, 'dist/register_all_kernels.js'));
  tf.registerBackend(TFJS_NAME, () => new NodeJSKernelBackend(binding, packageName), PRIORITY);
}

export function registerBackend(runtime: Runtime): void {
  // An app that imports tfjs-node itself has the backend already.
  if (!tf.findBackendFactory(TFJS_NAME)) registerStockBackend(runtime);
  registerKernels();
}

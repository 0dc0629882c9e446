import * as tf from '@tensorflow/tfjs-core';
import { GpuBackend } from './backend.js';
import { withNavigator } from './dawn.js';
import { activateKernels } from './kernels/activate.js';
import { attentionKernels } from './kernels/attention.js';
import { combineKernels } from './kernels/combine.js';
import { convKernels } from './kernels/conv.js';
import { depthwiseConvKernels } from './kernels/depthwise-conv.js';
import { embeddingKernels } from './kernels/embedding.js';
import { flatKernels } from './kernels/flat.js';
import { gatedSumKernels } from './kernels/gated-sum.js';
import { groupNormKernels } from './kernels/group-norm.js';
import { halfKernels } from './kernels/half.js';
import { layerNormKernels } from './kernels/layer-norm.js';
import { layoutKernels } from './kernels/layout.js';
import { linearKernels } from './kernels/linear.js';
import { lossKernels } from './kernels/loss.js';
import { noiseKernels } from './kernels/noise.js';
import { optimizerKernels } from './kernels/optimizer.js';
import { rmsNormKernels } from './kernels/rms-norm.js';
import { rotaryKernels } from './kernels/rotary.js';
import { adaptStock } from './kernels/stock.js';
import { sumRowsKernels } from './kernels/sum-rows.js';

/** Above every backend of tfjs's own. */
const PRIORITY = 4;

const OWN_KERNELS = [
  activateKernels,
  attentionKernels,
  combineKernels,
  convKernels,
  depthwiseConvKernels,
  embeddingKernels,
  flatKernels,
  gatedSumKernels,
  groupNormKernels,
  halfKernels,
  layerNormKernels,
  layoutKernels,
  linearKernels,
  lossKernels,
  noiseKernels,
  optimizerKernels,
  rmsNormKernels,
  rotaryKernels,
  sumRowsKernels,
].flat();

/** Registers a backend with our kernels and all of tfjs's WebGPU ones, in place of any whose device has failed. */
export function registerBackend(
  backendName: string,
  { gpu, device, info }: { gpu: GPU; device: GPUDevice; info: GPUAdapterInfo },
): GpuBackend {
  const backend = withNavigator(gpu, () => new GpuBackend(device, info));
  for (const config of [...OWN_KERNELS, ...tf.getKernelsForBackend('webgpu').map(adaptStock)]) {
    if (!tf.getKernel(config.kernelName, backendName)) tf.registerKernel({ ...config, backendName });
  }
  if (tf.findBackendFactory(backendName)) tf.removeBackend(backendName);
  tf.registerBackend(backendName, () => backend, PRIORITY);
  // tfjs disposes only of a backend that it has looked up.
  return tf.findBackend(backendName) as GpuBackend;
}

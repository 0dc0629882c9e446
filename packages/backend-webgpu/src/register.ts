import * as tf from '@tensorflow/tfjs-core';
import { GpuBackend } from './backend.js';
import { withNavigator } from './dawn.js';
import { activateKernels } from './kernels/activate.js';
import { attentionKernels } from './kernels/attention.js';
import { combineKernels } from './kernels/combine.js';
import { convKernels } from './kernels/conv.js';
import { decodeKernels } from './kernels/decode.js';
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
  decodeKernels,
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

/** WGSL lets a device flush subnormal float16 numbers to zero, which would erase small scales and fp8 weights. */
export async function avoidFlushedHalves(backend: GpuBackend): Promise<void> {
  if (!backend.device.features.has('shader-f16')) return;
  const words = backend.makeTensorInfo([2], 'int32', Int32Array.of(0x10001, 0x10001));
  const spans = backend.wordsOf(words.dataId);
  const halves = backend.share({ spans, encoding: { format: 'float16' } }, [4], 'float32');
  // A device that cannot do this at all shows that in the first real work.
  const values = await backend.read(halves.dataId).catch(() => [0]);
  if (values[0] !== 2 ** -24) backend.launcher.pipelines.avoid('shader-f16');
  for (const { dataId } of [words, halves]) backend.disposeData(dataId);
}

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

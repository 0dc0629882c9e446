import * as tf from '@tensorflow/tfjs-core';
import { implementStock } from './implement.js';
import { attentionKernels } from './kernels/attention.js';
import { combineKernels } from './kernels/combine.js';
import { convKernels } from './kernels/conv.js';
import { decodeKernels } from './kernels/decode.js';
import { depthwiseConvKernels } from './kernels/depthwise-conv.js';
import { elementwiseKernels } from './kernels/elementwise.js';
import { embeddingKernels } from './kernels/embedding.js';
import { groupNormKernels } from './kernels/group-norm.js';
import { halfKernels } from './kernels/half.js';
import { layoutKernels } from './kernels/layout.js';
import { linearKernels } from './kernels/linear.js';
import { lossKernels } from './kernels/loss.js';
import { matMulKernels } from './kernels/mat-mul.js';
import { modulationKernels } from './kernels/modulation.js';
import { noiseKernels } from './kernels/noise.js';
import { optimizerKernels } from './kernels/optimizer.js';
import { pointwiseKernels } from './kernels/pointwise.js';
import { reductionKernels } from './kernels/reductions.js';
import { resampleKernels } from './kernels/resample.js';
import { rmsNormKernels } from './kernels/rms-norm.js';
import { rotaryKernels } from './kernels/rotary.js';
import { sumKernels } from './kernels/sum.js';

/** Registers our kernels, and a fallback for every other kernel of tfjs's CPU backend. */
export function registerKernels(backendName: string): void {
  const own = [
    attentionKernels,
    combineKernels,
    convKernels,
    decodeKernels,
    depthwiseConvKernels,
    elementwiseKernels,
    embeddingKernels,
    groupNormKernels,
    halfKernels,
    layoutKernels,
    linearKernels,
    lossKernels,
    matMulKernels,
    modulationKernels,
    noiseKernels,
    optimizerKernels,
    pointwiseKernels,
    reductionKernels,
    resampleKernels,
    rmsNormKernels,
    rotaryKernels,
    sumKernels,
  ].flat();
  const fallbacks = tf
    .getKernelsForBackend('cpu')
    .map(({ kernelName }) => implementStock(kernelName, () => undefined));
  for (const config of [...own, ...fallbacks]) {
    if (!tf.getKernel(config.kernelName, backendName)) tf.registerKernel({ ...config, backendName });
  }
}

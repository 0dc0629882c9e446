// Kernels that are their portable version, as one function. Products stay out of XLA, and go to cuBLAS as they are.
import * as kernels from '@langevin/backend/kernels';
import type * as tf from '@tensorflow/tfjs-core';
import { asFunction } from '../functions.js';
import { implement, implementAsFunction } from './implement.js';

/** Above this, attention goes in pieces to bound its memory, and a function might run them all at once. */
const MOST_SCORES = 2 ** 24;

function attention<
  Inputs extends Record<'query' | 'key', tf.Tensor>,
  Attributes extends { heads: number },
  Result extends tf.Tensor | tf.Tensor[],
>(kernel: kernels.Kernel<Inputs, Attributes, Result>): tf.KernelConfig {
  const whole = asFunction(kernel.kernelName, 'graph', kernel.portable);
  return implement(kernel, (inputs, attributes, eager) => {
    const [queries, keys] = [inputs.query, inputs.key].map(
      ({ size, shape }) => size / shape[shape.length - 1],
    );
    const scores = (attributes.heads * queries * keys) / inputs.query.shape[0];
    return scores <= MOST_SCORES ? whole(inputs, attributes, eager) : kernel.portable(inputs, attributes);
  });
}

export const portableKernels = [
  attention(kernels.attentionKernel),
  attention(kernels.attentionGradientKernel),
  implementAsFunction(kernels.activateKernel, 'xla'),
  implementAsFunction(kernels.activateGradientKernel, 'xla'),
  implementAsFunction(kernels.gatedSumKernel, 'xla'),
  implementAsFunction(kernels.gatedSumGradientKernel, 'xla'),
  implementAsFunction(kernels.layerNormKernel, 'xla'),
  implementAsFunction(kernels.layerNormGradientKernel, 'xla'),
  implementAsFunction(kernels.rmsNormKernel, 'xla'),
  implementAsFunction(kernels.rmsNormGradientKernel, 'xla'),
  implementAsFunction(kernels.rotaryKernel, 'xla'),
  implementAsFunction(kernels.flattenKernel, 'graph'),
  implementAsFunction(kernels.unflattenKernel, 'graph'),
  implementAsFunction(kernels.joinChannelsKernel, 'graph'),
  implementAsFunction(kernels.sliceChannelsKernel, 'graph'),
  implementAsFunction(kernels.linearKernel, 'graph'),
  implementAsFunction(kernels.linearInputGradientKernel, 'graph'),
  implementAsFunction(kernels.linearWeightGradientKernel, 'graph'),
  implementAsFunction(kernels.sumRowsKernel, 'graph'),
  implementAsFunction(kernels.sumPoolKernel, 'graph'),
  implementAsFunction(kernels.upsampleKernel, 'graph'),
];

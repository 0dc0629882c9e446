// A linear layer is a convolution of images that have one pixel, and shares its pipelines.
import {
  linearInputGradientKernel,
  linearKernel,
  linearWeightGradientKernel,
  type WindowGeometry,
} from '@langevin/backend/kernels';
import type * as tf from '@tensorflow/tfjs-core';
import { lastAxis, sizeOf } from '../call.js';
import { implement } from '../implement.js';
import { convolve, inputGradient, weightGradient } from '../wgsl/convolution.js';

function geometryOf({ shape }: tf.Tensor, [inputs, outputs]: number[]): WindowGeometry {
  const rows = sizeOf({ shape: shape.slice(0, -1) });
  return {
    inputShape: [rows, 1, 1, inputs],
    weightShape: [1, 1, inputs, outputs],
    outputShape: [rows, 1, 1, outputs],
    stride: 1,
    padding: [0, 0],
  };
}

export const linearKernels = [
  implement(linearKernel, (call, inputs) => {
    const { x, weight } = inputs;
    return convolve(call, inputs, geometryOf(x, weight.shape), x.shape.with(-1, lastAxis(weight)));
  }),

  implement(linearInputGradientKernel, (call, { dy, weight }) =>
    inputGradient(call, { dy, weight }, geometryOf(dy, weight.shape), dy.shape.with(-1, weight.shape[0])),
  ),

  implement(linearWeightGradientKernel, (call, { x, dy }) => {
    const shape = [lastAxis(x), lastAxis(dy)];
    return weightGradient(call, { x, dy }, geometryOf(x, shape), shape);
  }),
];

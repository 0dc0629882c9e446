// Resizing and average pooling multiply each spatial axis by a matrix, so their gradients multiply by its transpose.
import { InputError } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { linear } from '../ops/linear.js';
import { amendment, correction, runKernel, usesCpuKernels } from './correction.js';

/** `matrices` has an [output size, input size] matrix for each axis after the batch. */
function sendBack(dy: tf.Tensor, matrices: tf.Tensor[]): tf.Tensor {
  return matrices.reduce((gradient, matrix, index) => {
    const [axis, last] = [index + 1, dy.rank - 1];
    const swap = dy.shape.map((_, each) => (each === axis ? last : each === last ? axis : each));
    return tf.transpose(linear(tf.transpose(gradient, swap), matrix), swap);
  }, dy);
}

function resizeGradient(kernelName: string): tf.GradConfig {
  return correction<tf.ResizeBilinearAttrs>(
    kernelName,
    { inputsToSave: ['images'] },
    (dy, [images], options) => {
      // Resizing the identity gives the matrix, with whatever rounding the backend's kernel has.
      const matrixOf = (to: number, index: number): tf.Tensor => {
        const from = images.shape[index + 1];
        const identity = tf.reshape(tf.eye(from), [1, from, 1, from]);
        return tf.reshape(runKernel(kernelName, { images: identity }, { ...options, size: [to, 1] }), [
          to,
          from,
        ]);
      };
      return { images: () => sendBack(dy, options.size.map(matrixOf)) };
    },
  );
}

/** A window's mean leaves the padding out. */
function windowMeans(from: number, to: number, size: number, stride: number, padding: number): tf.Tensor {
  const matrix = new Float32Array(to * from);
  for (let row = 0; row < to; row++) {
    const corner = row * stride - padding;
    const [start, end] = [Math.max(corner, 0), Math.min(corner + size, from)];
    if (start < end) matrix.fill(1 / (end - start), row * from + start, row * from + end);
  }
  return tf.tensor(matrix, [to, from]);
}

function planeMeans(info: tf.backend_util.Conv2DInfo | tf.backend_util.Conv3DInfo): tf.Tensor[] {
  return [
    windowMeans(info.inHeight, info.outHeight, info.filterHeight, info.strideHeight, info.padInfo.top),
    windowMeans(info.inWidth, info.outWidth, info.filterWidth, info.strideWidth, info.padInfo.left),
  ];
}

export const resamplingGradients = (): tf.GradConfig[] => [
  resizeGradient(tf.ResizeBilinear),
  resizeGradient(tf.ResizeNearestNeighbor),
  amendment<tf.AvgPoolAttrs>(tf.AvgPool, (dy, [x], { filterSize, strides, pad, dimRoundingMode }, stock) => {
    if (pad === 'valid') return stock();
    const shape = x.shape as tf.Tensor4D['shape'];
    const info = tf.backend_util.computePool2DInfo(shape, filterSize, strides, 1, pad, dimRoundingMode);
    return { x: () => sendBack(dy, planeMeans(info)) };
  }),
  amendment<tf.AvgPool3DAttrs>(
    tf.AvgPool3D,
    (dy, [x], { filterSize, strides, pad, dimRoundingMode }, stock) => {
      if (pad === 'valid') return stock();
      const shape = x.shape as tf.Tensor5D['shape'];
      const info = tf.backend_util.computePool3DInfo(shape, filterSize, strides, 1, pad, dimRoundingMode);
      const depth = windowMeans(
        info.inDepth,
        info.outDepth,
        info.filterDepth,
        info.strideDepth,
        info.padInfo.front,
      );
      return { x: () => sendBack(dy, [depth, ...planeMeans(info)]) };
    },
  ),
  amendment<tf.MaxPool3DAttrs>(tf.MaxPool3D, (_dy, _saved, { filterSize }, stock) => {
    if (usesCpuKernels() && typeof filterSize !== 'number' && filterSize[1] !== filterSize[2]) {
      throw new InputError(
        `tfjs's maxPool3d has a wrong gradient for the window [${filterSize}]. Make its height and width equal.`,
      );
    }
    return stock();
  }),
  // tfjs's gradient forgets dimRoundingMode.
  amendment<tf.MaxPoolAttrs>(tf.MaxPool, (dy, [input, output], attributes) => ({
    x: () => runKernel(tf.MaxPoolGrad, { dy, input, output }, attributes),
  })),
];

import {
  depthwiseConvInputGradientKernel,
  depthwiseConvKernel,
  depthwiseConvWeightGradientKernel,
  type WindowGeometry,
} from '@langevin/backend/kernels';
import type * as tf from '@tensorflow/tfjs-core';
import { implement } from '../implement.js';
import { sizeOf } from './axes.js';
import { sumParts } from './sum.js';
import { blocksOf, overProducts, partLength } from './tasks.js';

/** A piece of a row and the input under it stay in the first-level cache. */
const PIECE_FLOATS = 3072;

/** Cuts the rows of `shape` into pieces, and lists the sizes in the order that the kernels take them. */
function plan(geometry: WindowGeometry, [batch, rows, columns, channels]: number[]) {
  const {
    inputShape,
    outputShape,
    weightShape,
    stride,
    dilation = 1,
    padding,
    columnPadding = padding,
  } = geometry;
  const span = Math.min(columns, Math.max(8, blocksOf(PIECE_FLOATS, channels)));
  const sizes = [
    inputShape[1],
    inputShape[2],
    channels,
    outputShape[1],
    outputShape[2],
    weightShape[0],
    weightShape[1],
    stride,
    dilation,
    padding[0],
    columnPadding[0],
    span,
  ] as const;
  return { sizes, tasks: overProducts(batch * rows * blocksOf(columns, span), span * sizeOf(weightShape)) };
}

export const depthwiseConvKernels: tf.KernelConfig[] = [
  implement(depthwiseConvKernel, (call, { x, weight, bias }, geometry) => {
    const y = call.output(geometry.outputShape);
    const { sizes, tasks } = plan(geometry, y.shape);
    call.run(
      'depthwiseConv',
      tasks,
      call.address(y),
      call.address(x),
      call.address(weight),
      call.address(bias),
      ...sizes,
    );
    return y;
  }),
  implement(depthwiseConvInputGradientKernel, (call, { dy, weight }, geometry) => {
    const dx = call.output(geometry.inputShape);
    const { sizes, tasks } = plan(geometry, dx.shape);
    call.run(
      'depthwiseInputGradient',
      tasks,
      call.address(dx),
      call.address(dy),
      call.address(weight),
      ...sizes,
    );
    return dx;
  }),
  implement(depthwiseConvWeightGradientKernel, (call, { x, dy }, geometry) => {
    const dWeight = call.output(geometry.weightShape);
    const { sizes, tasks } = plan(geometry, dy.shape);
    const partPieces = partLength(tasks.items, 1, tasks.grain);
    sumParts(
      call,
      call.address(dWeight),
      blocksOf(tasks.items, partPieces),
      sizeOf(dWeight.shape),
      (to, parts) =>
        call.run(
          'depthwiseWeightGradient',
          { items: parts, grain: 1 },
          to,
          call.address(x),
          call.address(dy),
          ...sizes,
          tasks.items,
          partPieces,
        ),
    );
    return dWeight;
  }),
];

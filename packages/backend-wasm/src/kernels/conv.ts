import {
  conv2dInputGradientKernel,
  conv2dKernel,
  conv2dWeightGradientKernel,
  generalConvInputGradientKernel,
  generalConvKernel,
  generalConvWeightGradientKernel,
  type WindowGeometry,
} from '@langevin/backend/kernels';
import type * as tf from '@tensorflow/tfjs-core';
import { implement } from '../implement.js';
import type { OpCall } from '../op-call.js';
import { rowsOf, sizeOf } from './axes.js';
import { linear, linearInputGradient, linearWeightGradient } from './linear.js';
import { sumParts } from './sum.js';
import { blocksOf, evenBlock, overProducts, overRows, partLength, productBlocks } from './tasks.js';
import {
  addressOf,
  type Operands,
  planWinogradGradient,
  sizesOf,
  suitsWinograd,
  tilesInBatch,
  winogradConv,
} from './winograd.js';

function isPointwise({ weightShape, stride, padding, columnPadding = padding }: WindowGeometry): boolean {
  return (
    weightShape[0] === 1 &&
    weightShape[1] === 1 &&
    stride === 1 &&
    [...padding, ...columnPadding].every((zeros) => zeros === 0)
  );
}

function convolve(
  call: OpCall,
  operands: Operands,
  geometry: WindowGeometry,
  padTop: number,
  padLeft: number,
): tf.TensorInfo {
  const { weightShape, outputShape, stride, dilation = 1 } = geometry;
  const y = call.output(outputShape);
  if (suitsWinograd(geometry)) {
    winogradConv(call, call.address(y), operands, geometry, padTop);
    return y;
  }
  const { x, weight, addends } = operands;
  const shared = [call.address(y), x, addressOf(call, weight), ...addends, ...sizesOf(geometry)] as const;
  const { rowBlock, columnBlock, items } = productBlocks(rowsOf(y), outputShape[3], 128, 256, call.threads);
  const tasks = overProducts(items, rowBlock * columnBlock * sizeOf(weightShape.slice(0, 3)));
  call.run(
    'patchConv',
    tasks,
    ...shared,
    weightShape[0],
    weightShape[1],
    stride,
    dilation,
    padTop,
    padLeft,
    rowBlock,
    columnBlock,
  );
  return y;
}

function inputGradient(
  call: OpCall,
  dy: tf.Tensor,
  weight: tf.Tensor,
  geometry: WindowGeometry,
): tf.TensorInfo {
  const {
    inputShape,
    outputShape,
    stride,
    dilation = 1,
    padding: [padTop],
    columnPadding: [padLeft] = geometry.padding,
  } = geometry;
  const [kernelHeight, kernelWidth, channels, outChannels] = geometry.weightShape;
  const taps = kernelHeight * kernelWidth;
  const flipped = call.temporary(weight.size);
  call.run(
    'flipWeight',
    overRows(taps, (channels * outChannels) / 4),
    flipped,
    call.address(weight),
    taps,
    channels,
    outChannels,
  );
  if (stride === 1) {
    const weightShape = [kernelHeight, kernelWidth, outChannels, channels];
    const transposed = { ...geometry, inputShape: outputShape, weightShape, outputShape: inputShape };
    return convolve(
      call,
      { x: call.address(dy), weight: flipped, addends: [0, 0, 0] },
      transposed,
      (kernelHeight - 1) * dilation - padTop,
      (kernelWidth - 1) * dilation - padLeft,
    );
  }
  const dx = call.output(inputShape);
  const [batch, ...sizes] = sizesOf(geometry);
  const tasks = overProducts(batch * inputShape[1], (outputShape[2] * weight.size) / stride);
  call.run(
    'stridedInputGradient',
    tasks,
    call.address(dx),
    call.address(dy),
    flipped,
    ...sizes,
    kernelHeight,
    kernelWidth,
    stride,
    dilation,
    padTop,
    padLeft,
  );
  return dx;
}

function weightGradient(call: OpCall, x: tf.Tensor, dy: tf.Tensor, geometry: WindowGeometry): tf.TensorInfo {
  const {
    weightShape,
    stride,
    dilation = 1,
    padding: [padTop],
    columnPadding: [padLeft] = geometry.padding,
  } = geometry;
  const [kernelHeight, kernelWidth, , outChannels] = weightShape;
  const dWeight = call.output(weightShape);
  const shared = [call.address(x), call.address(dy), ...sizesOf(geometry)] as const;
  if (suitsWinograd(geometry)) {
    const tiles = tilesInBatch(geometry);
    const { partTiles, inBlock, outBlock, blocks } = planWinogradGradient(tiles, weightShape, call.threads);
    sumParts(call, call.address(dWeight), blocksOf(tiles, partTiles), sizeOf(weightShape), (to, parts) =>
      call.run(
        'winogradWeightGradient',
        { items: parts * blocks, grain: 1 },
        to,
        ...shared,
        padTop,
        partTiles,
        inBlock,
        outBlock,
      ),
    );
    return dWeight;
  }
  const entryBlock = evenBlock(rowsOf(dWeight), outChannels > 64 ? 128 : 64, 4);
  const blocks = blocksOf(rowsOf(dWeight), entryBlock);
  const partPixels = partLength(rowsOf(dy), blocks, 128);
  sumParts(
    call,
    call.address(dWeight),
    blocksOf(rowsOf(dy), partPixels),
    sizeOf(weightShape),
    (to, parts) => {
      const tasks = overProducts(parts * blocks, partPixels * entryBlock * outChannels);
      call.run(
        'patchWeightGradient',
        tasks,
        to,
        ...shared,
        kernelHeight,
        kernelWidth,
        stride,
        dilation,
        padTop,
        padLeft,
        partPixels,
        entryBlock,
      );
    },
  );
  return dWeight;
}

export const convKernels: tf.KernelConfig[] = [
  ...[conv2dKernel, generalConvKernel].map((kernel) =>
    implement(kernel, (call, inputs, geometry: WindowGeometry) => {
      const { x, weight, bias, shift, residual } = inputs;
      if (isPointwise(geometry) && !shift) return linear(call, inputs);
      const { padding, columnPadding = padding } = geometry;
      const addends = [bias, shift, residual].map((tensor) => call.address(tensor)) as Operands['addends'];
      return convolve(call, { x: call.address(x), weight, addends }, geometry, padding[0], columnPadding[0]);
    }),
  ),
  ...[conv2dInputGradientKernel, generalConvInputGradientKernel].map((kernel) =>
    implement(kernel, (call, inputs, geometry) =>
      isPointwise(geometry)
        ? linearInputGradient(call, inputs)
        : inputGradient(call, inputs.dy, inputs.weight, geometry),
    ),
  ),
  ...[conv2dWeightGradientKernel, generalConvWeightGradientKernel].map((kernel) =>
    implement(kernel, (call, inputs, geometry) =>
      isPointwise(geometry)
        ? linearWeightGradient(call, inputs, geometry.weightShape)
        : weightGradient(call, inputs.x, inputs.dy, geometry),
    ),
  ),
];

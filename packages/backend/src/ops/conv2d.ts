import { InputError } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { expectOptions, expectSize } from '../arguments.js';
import { defineKernel } from '../kernel.js';
import { expectShape, expectTensors } from '../shapes.js';
import { alias, offTape, withGradient } from '../tape.js';
import { sumRowsKernel } from './sum-rows.js';

/** Shapes are [batch, height, width, channels], and [height, width, in, out] for the weight. */
export interface ConvGeometry {
  inputShape: number[];
  weightShape: number[];
  outputShape: number[];
  stride: number;
  /** Zeros before and after the image, on both axes. */
  padding: readonly [before: number, after: number];
}

type Addends = { bias?: tf.Tensor; shift?: tf.Tensor; residual?: tf.Tensor };

export interface ConvOptions {
  /** [out], added to every pixel. */
  bias?: tf.Tensor;
  /** [batch, out], added to every pixel of each image. */
  shift?: tf.Tensor;
  /** Added to the result, whose shape it has. */
  residual?: tf.Tensor;
  stride?: number;
  /** For both axes. By default each gets what keeps its size at stride 1, and ⌊(kernel − 1)/2⌋ a side at others. */
  padding?: readonly [before: number, after: number];
}

function pad(x: tf.Tensor, { padding: [before, after] }: ConvGeometry): tf.Tensor4D {
  const sides: [number, number] = [before, after];
  return tf.pad(x as tf.Tensor4D, [[0, 0], sides, sides, [0, 0]]);
}

export const conv2dKernel = defineKernel(
  'Conv2d',
  (
    { x, weight, bias, shift, residual }: { x: tf.Tensor; weight: tf.Tensor } & Addends,
    geometry: ConvGeometry,
  ) => {
    let y: tf.Tensor = tf.conv2d(pad(x, geometry), weight as tf.Tensor4D, geometry.stride, 'valid');
    if (bias) y = tf.add(y, bias);
    if (shift) y = tf.add(y, tf.reshape(shift, [x.shape[0], 1, 1, -1]));
    return residual ? tf.add(y, residual) : y;
  },
);

export const conv2dInputGradientKernel = defineKernel(
  'Conv2dInputGradient',
  (
    { dy, weight }: { dy: tf.Tensor; weight: tf.Tensor },
    { inputShape, stride, padding }: ConvGeometry,
  ): tf.Tensor => {
    const [batch, height, width, channels] = inputShape;
    const [before, after] = padding;
    const paddedShape: tf.Tensor4D['shape'] = [
      batch,
      height + before + after,
      width + before + after,
      channels,
    ];
    const padded = tf.conv2dTranspose(dy as tf.Tensor4D, weight as tf.Tensor4D, paddedShape, stride, 'valid');
    return tf.slice(padded, [0, before, before, 0], inputShape);
  },
);

export const conv2dWeightGradientKernel = defineKernel(
  'Conv2dWeightGradient',
  ({ x, dy }: { x: tf.Tensor; dy: tf.Tensor }, geometry: ConvGeometry): tf.Tensor =>
    tf
      .engine()
      .runKernel(
        tf.Conv2DBackpropFilter,
        { x: pad(x, geometry), dy },
        { strides: geometry.stride, pad: 'valid', dataFormat: 'NHWC', filterShape: geometry.weightShape },
      ),
);

/** Kernels hold positions in 32 bits. */
const MAX_STRIDE = 2 ** 16;

type Sides = ConvGeometry['padding'];

/** An even kernel keeps the size with one more zero after, as PyTorch's "same" does. A stride has no size to keep. */
function defaultPadding(kernelSize: number, stride: number): Sides {
  const before = Math.floor((kernelSize - 1) / 2);
  return [before, stride === 1 ? kernelSize - 1 - before : before];
}

/** By concatenation, which unlike `tf.pad` is fast on every backend. */
function padAxis(x: tf.Tensor, axis: number, [before, after]: Sides): tf.Tensor {
  if (before + after === 0) return x;
  const zeros = (size: number): tf.Tensor[] =>
    size > 0 ? [tf.fill(x.shape.with(axis, size), 0, 'float32')] : [];
  const output = offTape(() => tf.concat([...zeros(before), x, ...zeros(after)], axis));
  return withGradient('conv2d', { output, inputs: { x }, save: {} }, (dy) => ({
    x: () => tf.slice(dy, [0, 0, 0, 0].with(axis, before), x.shape),
  }));
}

/** Convolves images with a weight of shape [height, width, in, out]. */
export function conv2d(x: tf.Tensor, weight: tf.Tensor, options: ConvOptions = {}): tf.Tensor {
  expectTensors('conv2d', { x, weight });
  expectOptions('conv2d', options, ['bias', 'shift', 'residual', 'stride', 'padding']);
  expectShape('The input of conv2d', x, [null, null, null, null]);
  expectShape('The weight of conv2d', weight, [null, null, x.shape[3] as number, null]);
  const [batch, height, width] = x.shape as number[];
  const [kernelHeight, kernelWidth, , channels] = weight.shape as number[];
  const { bias, shift, residual, stride = 1, padding } = options;
  const [rows, columns] = [kernelHeight, kernelWidth].map((size) => padding ?? defaultPadding(size, stride));
  const padded = [batch, height + rows[0] + rows[1], width + columns[0] + columns[1], x.shape[3] as number];
  const reach = (size: number, kernel: number): number => Math.floor((size - kernel) / stride) + 1;
  const outputShape = [batch, reach(padded[1], kernelHeight), reach(padded[2], kernelWidth), channels];
  if (
    rows.length !== 2 ||
    ![...outputShape, stride, rows[0] + 1, rows[1] + 1].every((size) => Number.isInteger(size) && size > 0)
  ) {
    throw new InputError(
      `conv2d has no result for input [${x.shape}], weight [${weight.shape}], stride ${stride} and padding [${rows}].`,
    );
  }
  if (stride > MAX_STRIDE)
    throw new InputError(`The stride of conv2d is ${stride}, but the limit is ${MAX_STRIDE}.`);
  expectSize('The padded input of conv2d', padded);
  expectSize('The result of conv2d', outputShape);
  expectShape('The bias of conv2d', bias, [channels]);
  expectShape('The shift of conv2d', shift, [batch, channels]);
  expectShape('The residual of conv2d', residual, outputShape);

  if (rows[0] !== columns[0] || rows[1] !== columns[1]) {
    // Kernels pad both axes alike.
    return tf.tidy(() =>
      conv2d(padAxis(padAxis(x, 1, rows), 2, columns), weight, { ...options, padding: [0, 0] }),
    );
  }

  const geometry = { inputShape: x.shape, weightShape: weight.shape, outputShape, stride, padding: rows };
  const inputs = { x, weight, bias, shift, residual };
  const output = conv2dKernel(inputs, geometry);
  return withGradient('conv2d', { output, inputs, save: { x, weight } }, (dy, saved) => {
    const perSample = shift && sumRowsKernel({ x: dy }, { perSample: true });
    return {
      x: () => conv2dInputGradientKernel({ dy, weight: saved.weight }, geometry),
      weight: () => conv2dWeightGradientKernel({ x: saved.x, dy }, geometry),
      bias: () => sumRowsKernel({ x: perSample ?? dy }, { perSample: false }),
      shift: () => perSample as tf.Tensor,
      residual: () => alias(dy),
    };
  });
}

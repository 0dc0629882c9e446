import { expectOptions } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { defineKernel } from '../kernel.js';
import { asRows, expectShape, expectTensors, lastAxis } from '../shapes.js';
import { alias, withGradient } from '../tape.js';
import { sumRowsKernel } from './sum-rows.js';
import {
  type ConvGeometry,
  cropPadding,
  gatherTaps,
  paddedShape,
  padInput,
  planWindow,
  reshaped,
  scatterTaps,
  tapWeights,
  type WindowGeometry,
  type WindowOptions,
} from './window.js';

type Addends = { bias?: tf.Tensor; shift?: tf.Tensor; residual?: tf.Tensor };
type Operands = { x: tf.Tensor; weight: tf.Tensor } & Addends;
type ToInput = { dy: tf.Tensor; weight: tf.Tensor };
type ToWeight = { x: tf.Tensor; dy: tf.Tensor };

export interface ConvOptions {
  /** [out], added to every pixel. */
  bias?: tf.Tensor;
  /** [batch, out], added to every pixel of each image. */
  shift?: tf.Tensor;
  /** Added to the result, whose shape it has. */
  residual?: tf.Tensor;
  stride?: number;
  /** The distance between taps, by default 1. */
  dilation?: number;
  /** For both axes. By default ⌊(kernel − 1)·dilation/2⌋ a side. A kernel that is not square keeps the size at stride 1. */
  padding?: readonly [before: number, after: number];
}

export interface Conv1dOptions extends Pick<ConvOptions, 'bias' | 'shift' | 'residual'>, WindowOptions {}

// tfjs has no gradients for a dilated convolution, nor a dilation with a stride, so those go tap by tap.
const isDilated = ({ dilation = 1 }: WindowGeometry): boolean => dilation > 1;
const patchesOf = (x: tf.Tensor, geometry: WindowGeometry): tf.Tensor =>
  asRows(tf.concat(gatherTaps(x, geometry), 3));

function convolve({ x, weight, bias, shift, residual }: Operands, geometry: WindowGeometry): tf.Tensor {
  let y: tf.Tensor = isDilated(geometry)
    ? tf.reshape(tf.matMul(patchesOf(x, geometry), asRows(weight)), geometry.outputShape)
    : tf.conv2d(padInput(x, geometry), weight as tf.Tensor4D, geometry.stride, 'valid');
  if (bias) y = tf.add(y, bias);
  if (shift) y = tf.add(y, tf.reshape(shift, [x.shape[0], 1, 1, -1]));
  return residual ? tf.add(y, residual) : y;
}

function inputGradient({ dy, weight }: ToInput, geometry: WindowGeometry): tf.Tensor {
  if (isDilated(geometry)) {
    const taps = tapWeights(weight).map((tap) =>
      tf.reshape(tf.matMul(asRows(dy), tap, false, true), dy.shape.with(3, -1)),
    );
    return scatterTaps(taps, geometry);
  }
  const padded = tf.conv2dTranspose(
    dy as tf.Tensor4D,
    weight as tf.Tensor4D,
    paddedShape(geometry),
    geometry.stride,
    'valid',
  );
  return cropPadding(padded, geometry);
}

function weightGradient({ x, dy }: ToWeight, geometry: WindowGeometry): tf.Tensor {
  const { weightShape, stride } = geometry;
  if (isDilated(geometry))
    return tf.reshape(tf.matMul(patchesOf(x, geometry), asRows(dy), true), weightShape);
  return tf
    .engine()
    .runKernel(
      tf.Conv2DBackpropFilter,
      { x: padInput(x, geometry), dy },
      { strides: stride, pad: 'valid', dataFormat: 'NHWC', filterShape: weightShape },
    );
}

// These three get no dilation, and both axes padded alike.
type Plain<Inputs> = (inputs: Inputs, geometry: ConvGeometry) => tf.Tensor;
export const conv2dKernel = defineKernel('Conv2d', convolve as Plain<Operands>);
export const conv2dInputGradientKernel = defineKernel('Conv2dInputGradient', inputGradient as Plain<ToInput>);
export const conv2dWeightGradientKernel = defineKernel(
  'Conv2dWeightGradient',
  weightGradient as Plain<ToWeight>,
);

// These get every other case.
export const generalConvKernel = defineKernel('GeneralConv', convolve);
export const generalConvInputGradientKernel = defineKernel('GeneralConvInputGradient', inputGradient);
export const generalConvWeightGradientKernel = defineKernel('GeneralConvWeightGradient', weightGradient);

function applyConv(op: string, inputs: Operands, window: Required<WindowGeometry>): tf.Tensor {
  const { x, weight, bias, shift } = inputs;
  expectShape(`The bias of ${op}`, bias, [lastAxis(weight)]);
  expectShape(`The shift of ${op}`, shift, [x.shape[0], lastAxis(weight)]);
  const { columnPadding, dilation, ...plain } = window;
  const isPlain =
    dilation === 1 && columnPadding[0] === plain.padding[0] && columnPadding[1] === plain.padding[1];
  const geometry = isPlain ? plain : window;
  const [forward, toInput, toWeight] = isPlain
    ? [conv2dKernel, conv2dInputGradientKernel, conv2dWeightGradientKernel]
    : [generalConvKernel, generalConvInputGradientKernel, generalConvWeightGradientKernel];
  return withGradient(op, { output: forward(inputs, geometry), inputs, save: { x, weight } }, (dy, saved) => {
    const perSample = shift && sumRowsKernel({ x: dy }, { perSample: true });
    return {
      x: () => toInput({ dy, weight: saved.weight }, geometry),
      weight: () => toWeight({ x: saved.x, dy }, geometry),
      bias: () => sumRowsKernel({ x: perSample ?? dy }, { perSample: false }),
      shift: () => perSample as tf.Tensor,
      residual: () => alias(dy),
    };
  });
}

/** Convolves images with a weight of shape [height, width, in, out]. */
export function conv2d(x: tf.Tensor, weight: tf.Tensor, options: ConvOptions = {}): tf.Tensor {
  expectTensors('conv2d', { x, weight });
  expectOptions('conv2d', options, ['bias', 'shift', 'residual', 'stride', 'padding', 'dilation']);
  expectShape('The input of conv2d', x, [null, null, null, null]);
  expectShape('The weight of conv2d', weight, [null, null, lastAxis(x), null]);
  const [height, width] = weight.shape;
  const {
    bias,
    shift,
    residual,
    stride,
    dilation = 1,
    padding = height === width ? ((height - 1) * dilation) >> 1 : undefined,
  } = options;
  const geometry = planWindow('conv2d', x, weight, { stride, padding, dilation });
  expectShape('The residual of conv2d', residual, geometry.outputShape);
  return applyConv('conv2d', { x, weight, bias, shift, residual }, geometry);
}

/** Convolves sequences, [batch, length, channels], with a weight of shape [size, in, out]. */
export function conv1d(x: tf.Tensor, weight: tf.Tensor, options: Conv1dOptions = {}): tf.Tensor {
  expectTensors('conv1d', { x, weight });
  expectOptions('conv1d', options, ['bias', 'shift', 'residual', 'stride', 'padding', 'dilation']);
  expectShape('The input of conv1d', x, [null, null, null]);
  expectShape('The weight of conv1d', weight, [null, lastAxis(x), null]);
  const { bias, shift, residual } = options;
  const geometry = planWindow('conv1d', x, weight, options);
  const shape = geometry.outputShape.toSpliced(1, 1);
  expectShape('The residual of conv1d', residual, shape);
  return tf.tidy(() => {
    const inputs = {
      x: reshaped(x, geometry.inputShape),
      weight: reshaped(weight, geometry.weightShape),
      bias,
      shift,
      residual: residual && reshaped(residual, geometry.outputShape),
    };
    return reshaped(applyConv('conv1d', inputs, geometry), shape);
  });
}

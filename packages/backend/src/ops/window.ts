// Where a kernel's taps fall on its input. A sequence is an image of one row.
import { InputError } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { expectSize } from '../arguments.js';
import { alias, withGradient } from '../tape.js';

export type Sides = readonly [before: number, after: number];

/** Shapes are [batch, height, width, channels], and [height, width, in, out] for the weight. */
export interface ConvGeometry {
  inputShape: number[];
  weightShape: number[];
  outputShape: number[];
  stride: number;
  /** Zeros before and after the image, on both axes. */
  padding: readonly [before: number, after: number];
}

/** For the general and the depthwise convolution, whose weight is [height, width, channels]. */
export interface WindowGeometry extends ConvGeometry {
  /** Zeros left and right of the image, where they differ from `padding`. */
  columnPadding?: Sides;
  /** The distance between taps, 1 by default. */
  dilation?: number;
}

export interface WindowOptions {
  stride?: number;
  /** Zeros on each side, or before and after. By default, what keeps the size at stride 1. */
  padding?: number | readonly [before: number, after: number];
  /** The distance between taps. */
  dilation?: number;
}

/** Kernels hold positions in 32 bits. */
const MAX_STEP = 2 ** 16;

const extent = (taps: number, dilation: number): number => (taps - 1) * dilation + 1;

/** An even kernel keeps the size with one more zero after, as PyTorch's "same" does. A stride has no size to keep. */
function sidesOf(taps: number, { stride = 1, dilation = 1, padding }: WindowOptions): Sides {
  if (padding != null) return typeof padding === 'number' ? [padding, padding] : padding;
  const total = extent(taps, dilation) - 1;
  const before = Math.floor(total / 2);
  return [before, stride === 1 ? total - before : before];
}

/** The checked geometry of `op` on images or sequences. The weight's last axis counts the output's channels. */
export function planWindow(
  op: string,
  x: tf.Tensor,
  weight: tf.Tensor,
  options: WindowOptions,
): Required<WindowGeometry> {
  const { stride = 1, dilation = 1 } = options;
  const isSequence = x.rank === 3;
  const inputShape: number[] = isSequence ? [x.shape[0], 1, ...x.shape.slice(1)] : x.shape;
  const weightShape: number[] = isSequence ? [1, ...weight.shape] : weight.shape;
  const padding: Sides = isSequence ? [0, 0] : sidesOf(weightShape[0], options);
  const columnPadding = sidesOf(weightShape[1], options);
  const padded = [padding, columnPadding].map((sides, axis) => inputShape[axis + 1] + sides[0] + sides[1]);
  const reach = padded.map(
    (size, axis) => Math.floor((size - extent(weightShape[axis], dilation)) / stride) + 1,
  );
  const outputShape = [inputShape[0], ...reach, weightShape[weightShape.length - 1]];
  const counts = [
    ...outputShape,
    ...weightShape.slice(0, 2),
    stride,
    dilation,
    columnPadding[0] + 1,
    columnPadding[1] + 1,
  ];
  if (columnPadding.length !== 2 || !counts.every((size) => Number.isInteger(size) && size > 0)) {
    const steps = dilation === 1 ? `stride ${stride}` : `stride ${stride}, dilation ${dilation}`;
    throw new InputError(
      `${op} has no result for input [${x.shape}], weight [${weight.shape}], ${steps} and padding [${columnPadding}].`,
    );
  }
  for (const [name, step] of Object.entries({ stride, dilation })) {
    if (step > MAX_STEP)
      throw new InputError(`The ${name} of ${op} is ${step}, but the limit is ${MAX_STEP}.`);
  }
  expectSize(`The padded input of ${op}`, [inputShape[0], ...padded, inputShape[3]]);
  expectSize(`The result of ${op}`, outputShape);
  return { inputShape, weightShape, outputShape, stride, dilation, padding, columnPadding };
}

/** Between a sequence and an image of one row. Unlike `tf.reshape`, it needs none of tfjs's own gradients. */
export function reshaped(x: tf.Tensor, shape: number[]): tf.Tensor {
  if (x.rank === shape.length) return x;
  return withGradient('reshape', { output: alias(x, shape), inputs: { x }, save: {} }, (dy) => ({
    x: () => alias(dy, x.shape),
  }));
}

// The rest serves the portable kernels.

export function padInput(x: tf.Tensor, { padding, columnPadding = padding }: WindowGeometry): tf.Tensor4D {
  return tf.pad(x as tf.Tensor4D, [[0, 0], [...padding], [...columnPadding], [0, 0]]);
}

export function paddedShape({
  inputShape,
  padding,
  columnPadding = padding,
}: WindowGeometry): tf.Tensor4D['shape'] {
  const [batch, height, width, channels] = inputShape;
  return [batch, height + padding[0] + padding[1], width + columnPadding[0] + columnPadding[1], channels];
}

export function cropPadding(
  padded: tf.Tensor,
  { inputShape, padding, columnPadding = padding }: WindowGeometry,
): tf.Tensor {
  return tf.slice(padded, [0, padding[0], columnPadding[0], 0], inputShape);
}

/** The row and column of the padded input that each tap meets first. */
function tapCorners({ weightShape: [height, width], dilation = 1 }: WindowGeometry): number[][] {
  return Array.from({ length: height * width }, (_, tap) => [
    Math.floor(tap / width) * dilation,
    (tap % width) * dilation,
  ]);
}

/** The weight of each tap. */
export function tapWeights(weight: tf.Tensor): tf.Tensor[] {
  return tf.unstack(tf.reshape(weight, [-1, ...weight.shape.slice(2)]));
}

/** For each tap, the input that it meets at every output pixel. */
export function gatherTaps(x: tf.Tensor, geometry: WindowGeometry): tf.Tensor[] {
  const {
    outputShape: [batch, height, width],
    stride,
  } = geometry;
  const padded = padInput(x, geometry);
  return tapCorners(geometry).map(([top, left]) =>
    tf.stridedSlice(
      padded,
      [0, top, left, 0],
      [batch, top + extent(height, stride), left + extent(width, stride), padded.shape[3]],
      [1, stride, stride, 1],
    ),
  );
}

/** Puts `stride` − 1 zeros between neighbours along an axis. */
function spread(x: tf.Tensor, axis: number, stride: number): tf.Tensor {
  const size = x.shape[axis];
  if (stride === 1 || size === 1) return x;
  const rows = tf.reshape(x, [tf.util.sizeFromShape(x.shape.slice(0, axis + 1)), 1, -1]);
  const spaced = tf.reshape(
    tf.pad(rows, [
      [0, 0],
      [0, stride - 1],
      [0, 0],
    ]),
    x.shape.with(axis, size * stride),
  );
  return tf.slice(spaced, [0, 0, 0, 0], x.shape.with(axis, extent(size, stride)));
}

/** The transpose of `gatherTaps`: adds each tap's values to the input pixels that it meets. */
export function scatterTaps(taps: tf.Tensor[], geometry: WindowGeometry): tf.Tensor {
  const [, height, width] = paddedShape(geometry);
  const placed = tapCorners(geometry).map(([top, left], tap) => {
    const spaced = spread(spread(taps[tap], 1, geometry.stride), 2, geometry.stride) as tf.Tensor4D;
    return tf.pad(spaced, [
      [0, 0],
      [top, height - top - spaced.shape[1]],
      [left, width - left - spaced.shape[2]],
      [0, 0],
    ]);
  });
  return cropPadding(tf.addN(placed), geometry);
}

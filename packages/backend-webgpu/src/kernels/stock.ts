// tfjs's own kernels, with ours in their place where they would need too long a binding, a copy of an input, or the host.
import { warn } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import type { GpuBackend } from '../backend.js';
import { Call, type Outputs, sizeOf } from '../call.js';
import { byPages, stridesOf } from '../pages.js';
import { strided } from '../pick.js';
import { reaching, startingAt } from '../reach.js';
import { sumPlainColumns } from '../wgsl/column-sums.js';

type Config = Omit<tf.KernelConfig, 'backendName'>;
type Inputs = Record<string, tf.TensorInfo>;

/** What networks do to activations, and a user's optimizer to the flat vectors. */
const ARITHMETIC: string[] = [
  ...[tf.Add, tf.Sub, tf.Multiply, tf.RealDiv, tf.Pow, tf.Maximum, tf.Minimum, tf.SquaredDifference],
  ...[tf.Abs, tf.Neg, tf.Sign, tf.Square, tf.Sqrt, tf.Rsqrt, tf.Reciprocal, tf.Exp, tf.Log, tf.Tanh],
  ...[tf.Sigmoid, tf.Relu, tf.ClipByValue, tf.ZerosLike, tf.OnesLike],
];

const isLong = (call: Call, size: number): boolean => size > call.backend.pool.pageSize;

/** A part that is all in one run of `x` is a view. */
function sliceOf(call: Call, x: tf.TensorInfo, starts: number[], shape: number[]): tf.TensorInfo {
  const strides = stridesOf(x.shape);
  const offset = starts.reduce((sum, start, axis) => sum + start * strides[axis], 0);
  return tf.slice_util.isSliceContinous(x.shape, starts, shape)
    ? call.view(x, offset, shape)
    : call.pick(x, shape, strided(shape, strides, offset));
}

const fill = (call: Call, shape: readonly number[], value: number): tf.TensorInfo =>
  call.map(shape, { numbers: { value } }, 'y[i] = p.value;');

function concatenate(call: Call, parts: tf.TensorInfo[], axis: number): tf.TensorInfo {
  const shapes = parts.map(({ shape }) => shape);
  tf.backend_util.assertParamsConsistent(shapes, axis);
  const y = call.allocate(tf.backend_util.computeOutShape(shapes, axis));
  const [rows, pitch] = [y.shape.slice(0, axis), y.shape.slice(axis)].map((shape) => sizeOf({ shape }));
  let offset = 0;
  for (const x of parts) {
    const width = sizeOf(x) / rows;
    if (width === 0) continue;
    const inPart = (i: number): number => Math.floor(i / pitch) * width + Math.min(width, i % pitch);
    // The index counts through the result, since two neighbours in a part may lie over a binding apart there.
    call.eachIndex(
      (rows - 1) * pitch + width,
      {
        inputs: { x },
        outputs: { y },
        sizes: { offset, pitch, width },
        reach: { x: (first, end) => [inPart(first), inPart(end)], y: startingAt((i) => offset + i, 1) },
      },
      'if (i % p.pitch < p.width) { y[p.offset + i] = x(i / p.pitch * p.width + i % p.pitch); }',
    );
    offset += width;
  }
  return y;
}

const isLongFloat = (call: Call, x: tf.TensorInfo): boolean =>
  x.dtype === 'float32' && isLong(call, sizeOf(x));

/** Each returns nothing for a case that it leaves to tfjs. */
const SHORTCUTS: Record<string, (call: Call, inputs: Inputs, attributes: never) => Outputs | undefined> = {
  // Sums the gradients of a backward pass, which may be in 16 bits.
  [tf.Add](call, { a, b }) {
    if (a.dtype !== 'float32' || b.dtype !== 'float32' || !tf.util.arraysEqual(a.shape, b.shape))
      return undefined;
    return call.map(a.shape, { inputs: { a, b }, reach: reaching(['a', 'b']) }, 'y[i] = a(i) + b(i);');
  },

  [tf.Fill](call, _, { shape, value, dtype }: tf.FillAttrs) {
    if (typeof value !== 'number' || (dtype ?? 'float32') !== 'float32') return undefined;
    return fill(call, shape, value);
  },

  // With five axes or more, tfjs reads the tensor back. `broadcastTo` and the gradient of a sum come here too.
  [tf.Tile](call, { x }, { reps }: tf.TileAttrs) {
    const shape = x.shape.map((size, axis) => size * reps[axis]);
    if (x.shape.length < 5 && !isLongFloat(call, { ...x, shape })) return undefined;
    if (x.dtype !== 'float32') {
      warn(
        `The TensorFlow.js op Tile runs in plain JavaScript on WebGPU, for ${x.dtype} with five axes or more.`,
      );
      return undefined;
    }
    // Each axis is two: the repeats, which stay in place, and its own.
    const axes = x.shape.flatMap((size, axis) => [reps[axis], size]);
    const strides = stridesOf(x.shape).flatMap((stride) => [0, stride]);
    return call.pick(x, shape, strided(axes, strides));
  },

  // The gradient of a broadcast comes here too.
  [tf.Sum](call, { x }, { axis, keepDims }: tf.SumAttrs) {
    const axes = tf.util.parseAxisParam(axis, x.shape).toSorted((a, b) => b - a);
    if (!isLongFloat(call, x) || axes.length === 0) return undefined;
    let total = x;
    for (const each of axes) {
      const { shape } = total;
      const [terms, columns] = [total, stridesOf(shape)[each]];
      total = call.allocate(shape.with(each, 1));
      sumPlainColumns(call, { blocks: sizeOf(total) / columns, rows: shape[each], columns }, total, terms);
    }
    return call.view(total, 0, keepDims ? total.shape : x.shape.filter((_, each) => !axes.includes(each)));
  },

  [tf.Transpose](call, { x }, { perm }: tf.TransposeAttrs) {
    if (!isLongFloat(call, x)) return undefined;
    const [shape, strides] = [x.shape, stridesOf(x.shape)].map((each) => perm.map((axis) => each[axis]));
    return call.pick(x, shape, strided(shape, strides));
  },

  [tf.Slice](call, { x }, { begin, size }: tf.SliceAttrs) {
    if (!isLongFloat(call, x)) return undefined;
    const [starts, shape] = tf.slice_util.parseSliceParams(x, begin, size);
    tf.slice_util.assertParamsValid(x, starts, shape);
    return sliceOf(call, x, starts, shape);
  },

  [tf.SplitV](call, { x }, attributes: tf.SplitVAttrs) {
    if (!isLongFloat(call, x)) return undefined;
    const [axis] = tf.util.parseAxisParam(attributes.axis, x.shape);
    const sizes = tf.backend_util.prepareSplitSize(x, attributes.numOrSizeSplits, axis);
    return sizes.map((size, part) => {
      const starts = x.shape.map(() => 0).with(axis, tf.util.sum(sizes.slice(0, part)));
      return sliceOf(call, x, starts, x.shape.with(axis, size));
    });
  },

  [tf.Concat](call, inputs, attributes: tf.ConcatAttrs) {
    const parts = Object.values(inputs);
    if (parts[0].dtype !== 'float32' || !isLong(call, tf.util.sum(parts.map(sizeOf)))) return undefined;
    const [axis] = tf.util.parseAxisParam(attributes.axis, parts[0].shape);
    return concatenate(call, parts, axis);
  },

  [tf.PadV2](call, { x }, { paddings, constantValue }: tf.PadV2Attrs) {
    const shape = x.shape.map((size, axis) => size + tf.util.sum(paddings[axis]));
    if (!isLongFloat(call, { ...x, shape })) return undefined;
    let y = x;
    for (const [axis, widths] of paddings.entries()) {
      if (tf.util.sum(widths) === 0) continue;
      const [before, after] = widths.map((width) => fill(call, y.shape.with(axis, width), constantValue));
      y = concatenate(call, [before, y, after], axis);
    }
    return call.view(y, 0, shape);
  },
};

export function adaptStock(stock: Config): Config {
  const shortcut = SHORTCUTS[stock.kernelName];
  const kernelFunc: tf.KernelFunc = (args) =>
    new Call(args.backend as GpuBackend).perform(
      (call) => shortcut(call, args.inputs as Inputs, args.attrs as never) ?? stock.kernelFunc(args),
    );
  const config = stock.kernelName in SHORTCUTS ? { ...stock, kernelFunc } : stock;
  return ARITHMETIC.includes(stock.kernelName) ? byPages(config) : config;
}

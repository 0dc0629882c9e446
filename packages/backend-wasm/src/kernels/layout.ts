import { joinChannelsKernel, sliceChannelsKernel } from '@langevin/backend/kernels';
import { InputError } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { isHeapType } from '../backend.js';
import type { HeapType } from '../heap.js';
import { implement, implementStock } from '../implement.js';
import type { OpCall, Outputs } from '../op-call.js';
import { sizeOf, stridesOf } from './axes.js';
import { overEntries, overRows } from './tasks.js';
import { viewOf } from './view.js';

type Unary = { x: tf.Tensor };

/** The same data under another shape. */
export function share(call: OpCall, { dataId, dtype }: tf.TensorInfo, shape: number[]): tf.TensorInfo {
  call.backend.incRef(dataId);
  return call.own({ dataId, shape, dtype });
}

export function filled(
  call: OpCall,
  shape: number[],
  dtype: tf.DataType,
  value: number,
): tf.TensorInfo | undefined {
  if (!isHeapType(dtype)) return undefined;
  const y = call.output(shape, dtype);
  call.run('fill', overEntries(sizeOf(shape)), call.address(y), value, Number(dtype === 'int32'));
  return y;
}

/** Copies the view of x that starts at `offset` and has the given shape and strides. */
function copyView(
  call: OpCall,
  x: tf.Tensor,
  offset: number,
  shape: number[],
  strides: number[],
): tf.TensorInfo {
  const y = call.output(shape, x.dtype as HeapType);
  const source = call.address(x) + 4 * offset;
  call.run('copyView', overEntries(sizeOf(shape)), call.address(y), source, viewOf(call, shape, strides));
  return y;
}

/** Copies the part of x that starts at `corner` and takes every `steps`-th entry along each axis. */
function slice(
  call: OpCall,
  x: tf.Tensor,
  corner: number[],
  shape: number[],
  steps?: number[],
): tf.TensorInfo {
  const strides = stridesOf(x.shape);
  const offset = corner.reduce((sum, index, axis) => sum + index * strides[axis], 0);
  return copyView(
    call,
    x,
    offset,
    shape,
    strides.map((stride, axis) => stride * (steps?.[axis] ?? 1)),
  );
}

function sliceAxis(call: OpCall, x: tf.Tensor, axis: number, start: number, count: number): tf.TensorInfo {
  const strides = stridesOf(x.shape);
  return copyView(call, x, start * strides[axis], x.shape.with(axis, count), strides);
}

function concatenate(call: OpCall, tensors: tf.TensorInfo[], axis: number): tf.TensorInfo {
  const shape = tf.backend_util.computeOutShape(
    tensors.map((tensor) => tensor.shape),
    axis,
  );
  const y = call.output(shape, tensors[0].dtype as HeapType);
  const rows = sizeOf(shape.slice(0, axis));
  const stride = sizeOf(shape.slice(axis));
  let to = call.address(y);
  for (const tensor of tensors) {
    const count = sizeOf(tensor.shape.slice(axis));
    call.run('copyRows', overRows(rows, count), to, stride, call.address(tensor), count, count);
    to += 4 * count;
  }
  return y;
}

/** tfjs does not check these, and a negative size would have a kernel write outside its output. */
function expectCounts(what: string, counts: number[], length: number): void {
  if (counts.length !== length || counts.some((count) => !Number.isInteger(count) || count < 0))
    throw new InputError(`The ${what} are [${counts}]: expected ${length} whole numbers, none below 0.`);
}

/** An axis at a time, as a concatenation. */
function pad(call: OpCall, x: tf.Tensor, { paddings, constantValue }: tf.PadV2Attrs): tf.TensorInfo {
  expectCounts('paddings of pad', paddings.flat(), 2 * x.rank);
  return paddings.reduce(
    (inner, sides, axis) => {
      if (sides.every((size) => size === 0)) return inner;
      const [before, after] = sides.map(
        (size) => filled(call, inner.shape.with(axis, size), x.dtype, constantValue) as tf.TensorInfo,
      );
      return concatenate(call, [before, inner, after], axis);
    },
    share(call, x, x.shape),
  );
}

/** A stock kernel that only moves entries, and so serves every type in the heap. It has one input. */
function implementMove<Attributes>(
  kernelName: string,
  op: (call: OpCall, x: tf.Tensor, attributes: Attributes) => Outputs | undefined,
): tf.KernelConfig {
  return implementStock<Record<string, tf.Tensor>, Attributes>(kernelName, (call, inputs, attributes) => {
    const [x] = Object.values(inputs);
    return isHeapType(x.dtype) ? op(call, x, attributes) : undefined;
  });
}

const haveOneHeapType = (tensors: tf.Tensor[]): boolean =>
  tensors.every(({ dtype }) => isHeapType(dtype) && dtype === tensors[0].dtype);

/** The shape with a new axis of 1. A negative `axis` counts from the end of the result. */
const expanded = (shape: number[], axis: number): number[] =>
  shape.toSpliced(axis < 0 ? shape.length + 1 + axis : axis, 0, 1);

export const layoutKernels: tf.KernelConfig[] = [
  implement(joinChannelsKernel, (call, { first, second }) =>
    concatenate(call, [first, second], first.rank - 1),
  ),
  implement(sliceChannelsKernel, (call, { x }, { start, count }) =>
    sliceAxis(call, x, x.rank - 1, start, count),
  ),
  implementStock<Unary>(tf.Identity, (call, { x }) => share(call, x, x.shape)),
  implementStock<Unary, tf.ReshapeAttrs>(tf.Reshape, (call, { x }, { shape }) =>
    share(call, x, tf.util.inferFromImplicitShape(shape, x.size)),
  ),
  implementStock<{ input: tf.Tensor }, tf.ExpandDimsAttrs>(tf.ExpandDims, (call, { input }, { dim }) =>
    dim < -input.rank - 1 ? undefined : share(call, input, expanded(input.shape, dim)),
  ),
  implementStock<tf.Tensor[], tf.ConcatAttrs>(tf.Concat, (call, tensors, { axis }) => {
    if (!haveOneHeapType(tensors)) return undefined;
    const [along] = tf.util.parseAxisParam(axis, tensors[0].shape);
    tf.backend_util.assertParamsConsistent(
      tensors.map((tensor) => tensor.shape),
      along,
    );
    return concatenate(call, tensors, along);
  }),
  implementStock<tf.Tensor[], tf.PackAttrs>(tf.Pack, (call, tensors, { axis }) => {
    if (!haveOneHeapType(tensors)) return undefined;
    const shape = expanded(tensors[0].shape, axis);
    for (const tensor of tensors)
      tf.util.assertShapesMatch(tensors[0].shape, tensor.shape, 'The tensors of stack need one shape.');
    const layers = tensors.map(({ dataId, dtype }) => ({ dataId, dtype, shape }));
    return concatenate(call, layers, tf.util.parseAxisParam(axis, shape)[0]);
  }),
  implementMove<tf.UnpackAttrs>(tf.Unpack, (call, x, { axis }) => {
    const [along] = tf.util.parseAxisParam(axis, x.shape);
    const shape = x.shape.toSpliced(along, 1);
    return Array.from({ length: x.shape[along] }, (_, index) => ({
      ...sliceAxis(call, x, along, index, 1),
      shape,
    }));
  }),
  implementMove<tf.SplitVAttrs>(tf.SplitV, (call, x, { numOrSizeSplits, axis }) => {
    const [along] = tf.util.parseAxisParam(axis, x.shape);
    let start = 0;
    return tf.backend_util.prepareSplitSize(x, numOrSizeSplits, along).map((count) => {
      start += count;
      return sliceAxis(call, x, along, start - count, count);
    });
  }),
  implementMove<tf.SliceAttrs>(tf.Slice, (call, x, { begin, size }) => {
    const [corner, shape] = tf.slice_util.parseSliceParams(x, begin, size);
    tf.slice_util.assertParamsValid(x, corner, shape);
    return slice(call, x, corner, shape);
  }),
  implementMove<tf.StridedSliceAttrs>(tf.StridedSlice, (call, x, given) => {
    const { begin, end, strides, finalShape } = tf.slice_util.sliceInfo(
      x.shape,
      given.begin,
      given.end,
      given.strides,
      given.beginMask,
      given.endMask,
      given.ellipsisMask,
      given.newAxisMask,
      given.shrinkAxisMask,
    );
    const sizes = begin.map((first, axis) => Math.max(0, Math.ceil((end[axis] - first) / strides[axis])));
    return { ...slice(call, x, begin, sizes, strides), shape: finalShape };
  }),
  implementMove<tf.ReverseAttrs>(tf.Reverse, (call, x, { dims }) => {
    const axes = tf.util.parseAxisParam(dims, x.shape);
    const corner = x.shape.map((size, axis) => (axes.includes(axis) ? size - 1 : 0));
    return slice(
      call,
      x,
      corner,
      x.shape,
      x.shape.map((_, axis) => (axes.includes(axis) ? -1 : 1)),
    );
  }),
  implementMove<tf.TransposeAttrs>(tf.Transpose, (call, x, { perm }) => {
    const strides = stridesOf(x.shape);
    return copyView(
      call,
      x,
      0,
      perm.map((axis) => x.shape[axis]),
      perm.map((axis) => strides[axis]),
    );
  }),
  implementMove<tf.TileAttrs>(tf.Tile, (call, x, { reps }) => {
    expectCounts('repeats of tile', reps, x.rank);
    // Before each axis stands one that repeats it.
    const sizes = x.shape.flatMap((size, axis) => [reps[axis], size]);
    const strides = stridesOf(x.shape).flatMap((stride) => [0, stride]);
    return { ...copyView(call, x, 0, sizes, strides), shape: x.shape.map((size, axis) => reps[axis] * size) };
  }),
  implementMove<tf.PadV2Attrs>(tf.PadV2, pad),
  // Smaller or larger by a whole factor, it skips pixels or repeats them.
  implementMove<tf.ResizeNearestNeighborAttrs>(
    tf.ResizeNearestNeighbor,
    (call, x, { size, alignCorners, halfPixelCenters }) => {
      const sides = size.map((to, axis) => [x.shape[axis + 1], to]);
      if (
        alignCorners ||
        halfPixelCenters ||
        sides.some(([from, to]) => from % to !== 0 && to % from !== 0) ||
        x.size === 0
      )
        return undefined;
      const [batch, , , channels] = x.shape as number[];
      const strides = stridesOf(x.shape);
      const sizes = sides.flatMap(([from, to]) => [Math.min(from, to), Math.ceil(to / from)]);
      const steps = sides.flatMap(([from, to], axis) => [strides[axis + 1] * Math.ceil(from / to), 0]);
      const y = copyView(call, x, 0, [batch, ...sizes, channels], [strides[0], ...steps, 1]);
      return { ...y, shape: [batch, ...size, channels] };
    },
  ),
];

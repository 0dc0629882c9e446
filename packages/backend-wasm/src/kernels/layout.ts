import { joinChannelsKernel, sliceChannelsKernel } from '@langevin/backend/kernels';
import * as tf from '@tensorflow/tfjs-core';
import { isHeapType } from '../backend.js';
import type { Call } from '../call.js';
import type { HeapType } from '../heap.js';
import { implement, implementStock } from '../implement.js';
import { planWalk, sizeOf, stridesOf } from './axes.js';
import { overRows } from './work.js';

type Unary = { x: tf.Tensor };

/** The same data under another shape. */
export function share(call: Call, { dataId, dtype }: tf.TensorInfo, shape: number[]): tf.TensorInfo {
  call.backend.incRef(dataId);
  return call.own({ dataId, shape, dtype });
}

/** Copies the view of x that starts at `offset` and has the given shape and strides. */
function copyView(
  call: Call,
  x: tf.Tensor,
  offset: number,
  shape: number[],
  viewStrides: number[],
): tf.TensorInfo {
  const y = call.output(shape, x.dtype as HeapType);
  const {
    sizes,
    strides: [strides],
    count,
    steps: [step],
  } = planWalk(shape, [viewStrides]);
  const work = overRows(sizeOf(sizes), count);
  const source = call.address(x) + 4 * offset;
  if (sizes.length === 1 && step === 1)
    call.run('copyRows', work, call.address(y), count, source, strides[0], count);
  else
    call.run(
      'copyStrided',
      work,
      call.address(y),
      source,
      sizes.length,
      call.integers(sizes),
      call.integers(strides),
      count,
      step,
    );
  return y;
}

function sliceAxis(call: Call, x: tf.Tensor, axis: number, start: number, count: number): tf.TensorInfo {
  const strides = stridesOf(x.shape);
  return copyView(call, x, start * strides[axis], x.shape.with(axis, count), strides);
}

function concatenate(call: Call, tensors: tf.Tensor[], axis: number): tf.TensorInfo {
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
  implementStock<tf.Tensor[], tf.ConcatAttrs>(tf.Concat, (call, tensors, { axis }) => {
    const [{ dtype, shape }] = tensors;
    if (!isHeapType(dtype) || tensors.some((tensor) => tensor.dtype !== dtype)) return undefined;
    const [along] = tf.util.parseAxisParam(axis, shape);
    tf.backend_util.assertParamsConsistent(
      tensors.map((tensor) => tensor.shape),
      along,
    );
    return concatenate(call, tensors, along);
  }),
  implementStock<Unary, tf.SliceAttrs>(tf.Slice, (call, { x }, { begin, size }) => {
    if (!isHeapType(x.dtype)) return undefined;
    const [corner, shape] = tf.slice_util.parseSliceParams(x, begin, size);
    tf.slice_util.assertParamsValid(x, corner, shape);
    const strides = stridesOf(x.shape);
    const offset = corner.reduce((sum, index, axis) => sum + index * strides[axis], 0);
    return copyView(call, x, offset, shape, strides);
  }),
  implementStock<Unary, tf.SplitVAttrs>(tf.SplitV, (call, { x }, { numOrSizeSplits, axis }) => {
    if (!isHeapType(x.dtype)) return undefined;
    const [along] = tf.util.parseAxisParam(axis, x.shape);
    let start = 0;
    return tf.backend_util.prepareSplitSize(x, numOrSizeSplits, along).map((count) => {
      start += count;
      return sliceAxis(call, x, along, start - count, count);
    });
  }),
  implementStock<Unary, tf.TransposeAttrs>(tf.Transpose, (call, { x }, { perm }) => {
    if (!isHeapType(x.dtype)) return undefined;
    const strides = stridesOf(x.shape);
    return copyView(
      call,
      x,
      0,
      perm.map((axis) => x.shape[axis]),
      perm.map((axis) => strides[axis]),
    );
  }),
];

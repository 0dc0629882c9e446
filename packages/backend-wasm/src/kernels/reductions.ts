// tfjs's reductions over any axes, and the ops that are like them.
import * as tf from '@tensorflow/tfjs-core';
import { implementStock } from '../implement.js';
import type { OpCall } from '../op-call.js';
import { lastAxis, rowsOf, sizeOf, withLastAxis } from './axes.js';
import { operate } from './elementwise.js';
import { FOLDS, foldColumns, foldRows } from './fold.js';
import { share } from './layout.js';
import { overRows } from './tasks.js';

const REDUCTIONS: Record<string, [fold: number, dtype: 'float32' | 'bool']> = {
  Sum: [FOLDS.sum, 'float32'],
  Mean: [FOLDS.sum, 'float32'],
  Prod: [FOLDS.product, 'float32'],
  Max: [FOLDS.max, 'float32'],
  Min: [FOLDS.min, 'float32'],
  Any: [FOLDS.max, 'bool'],
  All: [FOLDS.min, 'bool'],
};

/** Max alone calls its axes `reductionIndices`. */
type Attributes = tf.SumAttrs & Partial<tf.MaxAttrs>;

/** Folds each run of neighbouring `axes` in one pass, from the last run on. They keep a size of 1. */
function reduce(call: OpCall, fold: number, x: tf.TensorInfo, axes: number[]): tf.TensorInfo {
  const { shape, dtype } = x;
  const end = shape.findLastIndex((size, axis) => size > 1 && axes.includes(axis)) + 1;
  if (end === 0) return x;
  const start = shape.findLastIndex((size, axis) => axis < end && size > 1 && !axes.includes(axis)) + 1;
  const [outer, length, inner] = [shape.slice(0, start), shape.slice(start, end), shape.slice(end)].map(
    sizeOf,
  );
  const y = call.output([...shape].fill(1, start, end), dtype as 'float32' | 'bool');
  if (inner === 1) foldRows(call, fold, call.address(y), call.address(x), outer, length);
  else foldColumns(call, fold, call.address(y), call.address(x), [outer, length, inner]);
  return reduce(call, fold, y, axes);
}

export const reductionKernels: tf.KernelConfig[] = [
  ...Object.entries(REDUCTIONS).map(([name, [fold, dtype]]) =>
    implementStock<{ x: tf.Tensor }, Attributes>(
      name,
      (call, { x }, { axis, reductionIndices, keepDims }) => {
        if (x.dtype !== dtype || x.size === 0) return undefined;
        const axes = tf.util.parseAxisParam(reductionIndices ?? axis, x.shape);
        const y = reduce(call, fold, x, axes);
        const shape = keepDims ? y.shape : y.shape.filter((_, each) => !axes.includes(each));
        if (y === x) return share(call, x, shape);
        if (name === tf.Mean) operate(call, tf.RealDiv, y, [y, x.size / sizeOf(shape)]);
        return { ...y, shape };
      },
    ),
  ),
  implementStock<{ logits: tf.Tensor }, tf.SoftmaxAttrs>(tf.Softmax, (call, { logits }, { dim }) => {
    if (logits.rank === 0 || (dim !== -1 && dim !== logits.rank - 1) || logits.dtype !== 'float32')
      return undefined;
    const y = call.output(logits.shape);
    call.run('softmax', overRows(rowsOf(y), lastAxis(y)), call.address(y), call.address(logits), lastAxis(y));
    return y;
  }),
  implementStock<{ x: tf.Tensor }, tf.TopKAttrs>(tf.TopK, (call, { x }, { k }) => {
    if (x.dtype !== 'float32' || !Number.isInteger(k) || k < 1) return undefined;
    const [values, indices] = [call.output(withLastAxis(x, k)), call.output(withLastAxis(x, k), 'int32')];
    const tasks = { ...overRows(rowsOf(x), lastAxis(x)), scratchBytes: 8 * k };
    call.run('topK', tasks, call.address(values), call.address(indices), call.address(x), lastAxis(x), k);
    return [values, indices];
  }),
  // Windows that tile the image are axes of their own.
  implementStock<{ x: tf.Tensor4D }, tf.MaxPoolAttrs>(
    tf.MaxPool,
    (call, { x }, { filterSize, strides, pad }) => {
      const [batch, height, width, channels] = x.shape;
      const [window, steps] = [filterSize, strides].map((size) =>
        Array.isArray(size) ? size : [size, size],
      );
      const [down, across] = window;
      const areTiles = tf.util.arraysEqual(window, steps) && height % down === 0 && width % across === 0;
      if (!areTiles || typeof pad !== 'string' || x.dtype !== 'float32' || x.size === 0) return undefined;
      const shape = [batch, height / down, width / across, channels];
      if (down * across === 1) return share(call, x, shape);
      const tiles = {
        dataId: x.dataId,
        dtype: x.dtype,
        shape: [batch, shape[1], down, shape[2], across, channels],
      };
      return { ...reduce(call, FOLDS.max, tiles, [2, 4]), shape };
    },
  ),
];

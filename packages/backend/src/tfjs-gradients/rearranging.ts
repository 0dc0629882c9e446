// Ops whose result is made of copies of their input's entries.
import * as tf from '@tensorflow/tfjs-core';
import { amendment, correction, runKernel } from './correction.js';

/** A position goes through a kernel as a row and a column, since float32 holds whole numbers only up to 2²⁴. */
const COLUMNS = 4096;

/** Runs `rearrange` on the positions of x to learn where each entry came from, and adds dy up there. */
function scatterBack(dy: tf.Tensor, x: tf.Tensor, rearrange: (x: tf.Tensor) => tf.Tensor): tf.Tensor {
  if (dy.size === 0) return tf.zerosLike(x);
  const positions = new Float32Array(x.size);
  const origins = [
    positions.map((_, at) => Math.floor(at / COLUMNS)),
    positions.map((_, at) => at % COLUMNS),
  ].map((coordinate) => tf.reshape(rearrange(tf.tensor(coordinate, x.shape)), [-1, 1]));
  const sums = tf.scatterND(tf.cast(tf.concat(origins, 1), 'int32'), tf.reshape(dy, [-1]), [
    Math.ceil(x.size / COLUMNS),
    Math.min(x.size, COLUMNS),
  ]);
  return tf.reshape(tf.slice(tf.reshape(sums, [-1]), 0, x.size), x.shape);
}

export const rearrangingGradients = (): tf.GradConfig[] => [
  ...[tf.MirrorPad, tf.StridedSlice, tf.DepthToSpace].map((name) =>
    correction<object>(name, { inputsToSave: ['x'] }, (dy, [x], attributes) => ({
      x: () => scatterBack(dy, x, (x) => runKernel(name, { x }, attributes)),
    })),
  ),
  amendment<tf.GatherV2Attrs>(tf.GatherV2, (dy, [x, indices], { axis, batchDims }, stock) =>
    axis >= 0 && !batchDims
      ? stock()
      : { x: () => scatterBack(dy, x, (x) => tf.gather(x, indices, axis, batchDims)) },
  ),
  correction(tf.GatherNd, { inputsToSave: ['params', 'indices'] }, (dy, [params, indices]) => ({
    params: () => scatterBack(dy, params, (x) => tf.gatherND(x, indices)),
  })),
  correction<tf.TileAttrs>(tf.Tile, { inputsToSave: ['x'] }, (dy, [x], { reps }) => ({
    x: () => {
      // An axis at a time, since backends limit the rank.
      const sum = reps.reduce((rest, copies, axis) => {
        const before = tf.util.sizeFromShape(x.shape.slice(0, axis));
        return copies === 1 ? rest : tf.sum(tf.reshape(rest, [before, copies, -1]), 1);
      }, dy);
      return tf.reshape(sum, x.shape);
    },
  })),
  // tfjs expects a list, but hands over a lone tensor when there is one part.
  ...[tf.SplitV, tf.Unpack].map((name) =>
    amendment(name, (dy, _saved, _attributes, stock) => stock([dy].flat())),
  ),
];

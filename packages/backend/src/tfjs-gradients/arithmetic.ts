// Products, reductions and ops that broadcast.
import * as tf from '@tensorflow/tfjs-core';
import { asRows, sumTo } from '../shapes.js';
import { amendment, correction, type Partials } from './correction.js';

/** For a gradient that is right but for the sum over broadcast axes. `names` are the inputs that tfjs saves. */
function summedOverBroadcast(kernelName: string, names = ['a', 'b']): tf.GradConfig {
  return amendment(kernelName, (_dy, saved, _attributes, stock) => {
    const partials = stock();
    return Object.fromEntries(
      names.map((name, index) => [name, () => sumTo(partials[name](), saved[index].shape)]),
    );
  });
}

/** A weight that the whole batch shares gets its gradient in one product, and not as a sum of one for each sample. */
function matMulGradient(): tf.GradConfig {
  return amendment<tf.BatchMatMulAttrs>(tf.BatchMatMul, (dy, [a, b], { transposeA, transposeB }, stock) => ({
    a: () => sumTo(stock().a(), a.shape),
    b: () =>
      b.rank === 2 && !transposeA && !transposeB
        ? tf.matMul(asRows(a), asRows(dy), true)
        : sumTo(stock().b(), b.shape),
  }));
}

/** The shape of a reduction's result, with 1 for each axis that it took away. */
function keptShape(x: tf.Tensor, axis: number | number[]): number[] {
  const axes = tf.util.parseAxisParam(axis, x.shape);
  return x.shape.map((size, each) => (axes.includes(each) ? 1 : size));
}

/** The gradient of a sum. tfjs multiplies by a tensor of ones, which it fills in JavaScript. */
function spread(dy: tf.Tensor, x: tf.Tensor, axis: number | number[]): tf.Tensor {
  return tf.broadcastTo(tf.reshape(dy, keptShape(x, axis)), x.shape);
}

/** Entries that tie share the gradient. tfjs gives each the whole of it. */
function extremumGradient(dy: tf.Tensor, [x, y]: tf.Tensor[], axis: number | number[]): Partials {
  const axes = tf.util.parseAxisParam(axis, x.shape);
  const kept = keptShape(x, axis);
  // On WebGPU a cast only relabels booleans, which a later transpose cannot read. The product makes them floats.
  const chosen = tf.mul(tf.cast(tf.equal(x, tf.reshape(y, kept)), 'float32'), 1);
  return { x: () => tf.mul(chosen, tf.div(tf.reshape(dy, kept), tf.sum(chosen, axes, true))) };
}

/** Each entry's slope is the product of those before it and of those after it, which needs no division. */
function productGradient(dy: tf.Tensor, x: tf.Tensor, axis: number | number[]): tf.Tensor {
  const axes = tf.util.parseAxisParam(axis, x.shape);
  const order = [...[...x.shape.keys()].filter((each) => !axes.includes(each)), ...axes];
  const moved = tf.transpose(x, order);
  const rows = tf.reshape(moved, [dy.size, -1]);
  const others = tf.mul(tf.cumprod(rows, 1, true), tf.cumprod(rows, 1, true, true));
  const gradient = tf.reshape(tf.mul(others, tf.reshape(dy, [-1, 1])), moved.shape);
  return tf.transpose(gradient, tf.backend_util.getUndoAxesPermutation(order));
}

function batchNormGradient(dy: tf.Tensor, saved: tf.Tensor[], epsilon: number): Partials {
  const [x, mean, variance, scale] = saved;
  const inverse = tf.rsqrt(tf.add(variance, epsilon));
  const unit = tf.mul(tf.sub(x, mean), inverse);
  const dx = tf.mul(dy, tf.mul(scale, inverse));
  return {
    x: () => dx,
    mean: () => sumTo(tf.neg(dx), mean.shape),
    variance: () => sumTo(tf.mul(tf.mul(dx, unit), tf.mul(inverse, -0.5)), variance.shape),
    scale: () => sumTo(tf.mul(dy, unit), scale.shape),
    offset: () => sumTo(dy, scale.shape),
  };
}

export const arithmeticGradients = (): tf.GradConfig[] => [
  ...[tf.Maximum, tf.Minimum, tf.SquaredDifference].map((name) => summedOverBroadcast(name)),
  matMulGradient(),
  summedOverBroadcast(tf.Prelu, ['x', 'alpha']),
  amendment(tf.FloorDiv, (_, [a, b]) => ({ a: () => tf.zerosLike(a), b: () => tf.zerosLike(b) })),
  amendment<tf.SumAttrs>(tf.Sum, (dy, [x], { axis }) => ({ x: () => spread(dy, x, axis) })),
  amendment<tf.MeanAttrs>(tf.Mean, (dy, [x], { axis }) => ({
    x: () => spread(tf.div(dy, x.size / dy.size), x, axis),
  })),
  amendment<tf.MaxAttrs>(tf.Max, (dy, saved, { reductionIndices }) =>
    extremumGradient(dy, saved, reductionIndices),
  ),
  amendment<tf.MinAttrs>(tf.Min, (dy, saved, { axis }) => extremumGradient(dy, saved, axis)),
  amendment<tf.ProdAttrs>(tf.Prod, (dy, [x], { axis }) => ({ x: () => productGradient(dy, x, axis) })),
  correction<tf.CumsumAttrs>(tf.Cumsum, {}, (dy, _, { axis, exclusive, reverse }) => ({
    x: () => tf.cumsum(dy, axis, exclusive, !reverse),
  })),
  amendment<tf.FusedBatchNormAttrs>(tf.FusedBatchNorm, (dy, saved, { varianceEpsilon }) =>
    batchNormGradient(dy, saved, varianceEpsilon),
  ),
  // This op is no kernel, and goes on the tape under its own name. tfjs takes the labels as constants that sum to 1.
  correction('softmaxCrossEntropy__op', {}, (dy, [labels, logProbabilities]) => {
    const upstream = tf.expandDims(dy, -1);
    const expected = tf.mul(tf.exp(logProbabilities), tf.sum(labels, -1, true));
    return {
      0: () => tf.neg(tf.mul(upstream, logProbabilities)),
      1: () => tf.mul(upstream, tf.sub(expected, labels)),
    };
  }),
];

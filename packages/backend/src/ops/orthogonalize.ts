// Muon's Newton–Schulz iteration (Jordan et al. 2024), which brings a matrix's singular values near 1.
import * as tf from '@tensorflow/tfjs-core';
import { defineKernel } from '../kernel.js';

/** A row-major matrix within a flat vector, and the factor on its result. */
export interface MatrixPart {
  offset: number;
  rows: number;
  columns: number;
  scale: number;
}

// X ← X·(a + b·G + c·G²) with G = XᵀX, five times. In step with backend-wasm/assembly/kernels/orthogonalize.ts.
const [A, B, C] = [3.4445, -4.775, 2.0315];
const ITERATIONS = 5;
const LEAST_SQUARED_NORM = 1e-30;

/** The Q for which X·Q is the result, from a stack of Gram matrices. So the long side of X is passed only twice. */
function multipliers(grams: tf.Tensor): tf.Tensor {
  // tf.eye would be made on the host, and uploaded at each step.
  const indices = tf.range(0, grams.shape[1] as number);
  const identity = tf.cast(tf.equal(tf.expandDims(indices, 1), indices), 'float32');
  const squaredNorms = tf.maximum(tf.sum(tf.mul(grams, identity), [1, 2], true), LEAST_SQUARED_NORM);
  let gram = tf.div(grams, squaredNorms);
  let product = tf.mul(identity, tf.rsqrt(squaredNorms));
  for (let iteration = 1; iteration <= ITERATIONS; iteration++) {
    const factor = tf.add(tf.add(tf.mul(gram, B), tf.mul(tf.matMul(gram, gram), C)), tf.mul(identity, A));
    product = tf.matMul(product, factor);
    if (iteration < ITERATIONS) gram = tf.matMul(factor, tf.matMul(gram, factor));
  }
  return product;
}

/** The most entries in a stack of Gram matrices, which is what a WebGPU binding holds by default. */
const STACK_ENTRIES = 2 ** 25;

const sideOf = ({ rows, columns }: MatrixPart): number => Math.min(rows, columns);

/** Groups of matrices with the same shorter side. */
function stacksOf(matrices: readonly MatrixPart[]): MatrixPart[][] {
  return [...new Set(matrices.map(sideOf))].flatMap((side) => {
    const alike = matrices.filter((part) => sideOf(part) === side);
    const height = Math.max(1, Math.floor(STACK_ENTRIES / side ** 2));
    return Array.from({ length: Math.ceil(alike.length / height) }, (_, stack) =>
      alike.slice(stack * height, (stack + 1) * height),
    );
  });
}

/** The vector `rest`, with each of `matrices` replaced by that of `x`, orthogonalized. They are in order of offset. */
export const orthogonalizeKernel = defineKernel(
  'Orthogonalize',
  (
    { x, rest }: Record<'x' | 'rest', tf.Tensor>,
    { matrices }: { matrices: readonly MatrixPart[] },
  ): tf.Tensor => {
    const results = new Map<MatrixPart, tf.Tensor>();
    for (const group of stacksOf(matrices)) {
      const side = sideOf(group[0]);
      const values = group.map(({ offset, rows, columns }) =>
        tf.reshape(tf.slice(x, offset, rows * columns), [rows, columns]),
      );
      const isTall = (matrix: tf.Tensor): boolean => matrix.shape[1] === side;
      const grams = values.map((matrix) => tf.matMul(matrix, matrix, isTall(matrix), !isTall(matrix)));
      for (const [index, multiplier] of tf.unstack(multipliers(tf.stack(grams))).entries()) {
        const [matrix, scaled] = [values[index], tf.mul(multiplier, group[index].scale)];
        results.set(
          group[index],
          isTall(matrix) ? tf.matMul(matrix, scaled) : tf.matMul(scaled, matrix, true),
        );
      }
    }
    const pieces: tf.Tensor[] = [];
    let end = 0;
    for (const part of matrices) {
      if (part.offset > end) pieces.push(tf.slice(rest, end, part.offset - end));
      pieces.push(tf.reshape(results.get(part) as tf.Tensor, [-1]));
      end = part.offset + part.rows * part.columns;
    }
    return tf.concat(end < rest.size ? [...pieces, tf.slice(rest, end)] : pieces);
  },
);

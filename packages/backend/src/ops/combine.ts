import { InputError } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { defineKernel } from '../kernel.js';
import { expectShape, expectTensors } from '../shapes.js';
import { withGradient } from '../tape.js';

/** One number for the whole tensor, or one for each sample. */
export type Coefficient = number | readonly number[];
export type Term = readonly [coefficient: Coefficient, tensor: tf.Tensor];

/** Σ coefficients[i]·inputs[i], summed in order. The inputs are named "0", "1", … */
export const combineKernel = defineKernel(
  'Combine',
  (
    inputs: Record<number, tf.Tensor>,
    { coefficients }: { coefficients: readonly Coefficient[] },
  ): tf.Tensor => {
    const column = inputs[0].shape.map((size, axis) => (axis === 0 ? size : 1));
    return coefficients
      .map((factor, index) =>
        tf.mul(inputs[index], typeof factor === 'number' ? factor : tf.tensor([...factor], column)),
      )
      .reduce((sum, term) => tf.add(sum, term));
  },
);

/** A weighted sum of tensors of one shape: `combine([alpha, x0], [sigma, noise])`. */
export function combine(...terms: Term[]): tf.Tensor {
  if (terms.length === 0) throw new InputError('combine needs at least one term.');
  for (const [, tensor] of terms) expectTensors('combine', { tensor });
  const { shape } = terms[0][1];
  for (const [coefficient, tensor] of terms) {
    expectShape('Each term of combine', tensor, shape);
    if (typeof coefficient !== 'number' && coefficient.length !== shape[0]) {
      throw new InputError(`combine got ${coefficient.length} coefficients for a batch of ${shape[0]}.`);
    }
  }
  const inputs = Object.fromEntries(terms.map(([, tensor], index) => [index, tensor]));
  const coefficients = terms.map(([coefficient]) => coefficient);
  return withGradient(
    'combine',
    { output: combineKernel(inputs, { coefficients }), inputs, save: {} },
    (dy) =>
      Object.fromEntries(
        coefficients.map((factor, index) => [
          index,
          () => combineKernel({ 0: dy }, { coefficients: [factor] }),
        ]),
      ),
  );
}

import * as tf from '@tensorflow/tfjs-core';
import { correction } from './correction.js';

/** The labels of each operand's axes, and of the result's. */
export function parseEquation(equation: string): { terms: string[]; result: string } {
  const [left, result = ''] = equation.replace(/\s/g, '').split('->');
  return { terms: left.split(','), result };
}

/** An operand's gradient is the same sum with dy in its place, constant along the axes that it alone has. */
function operandGradient(dy: tf.Tensor, operands: tf.Tensor[], equation: string, index: number): tf.Tensor {
  const { terms, result } = parseEquation(equation);
  const own = terms[index];
  // An axis that another operand alone has is summed first, since tfjs's kernel would get it wrong.
  const factors = terms.map((term, each) => {
    if (each === index) return { term: result, tensor: dy };
    const labels = [...term];
    const lone = [...labels.keys()].filter((axis) => !(own + result).includes(labels[axis]));
    return {
      term: labels.filter((_, axis) => !lone.includes(axis)).join(''),
      tensor: lone.length > 0 ? tf.sum(operands[each], lone) : operands[each],
    };
  });
  const isShared = (label: string): boolean => factors.some(({ term }) => term.includes(label));
  const gradient = tf.einsum(
    `${factors.map(({ term }) => term)}->${[...own].filter(isShared).join('')}`,
    ...factors.map(({ tensor }) => tensor),
  );
  const { shape } = operands[index];
  const kept = shape.map((size, axis) => (isShared(own[axis]) ? size : 1));
  return tf.broadcastTo(tf.reshape(gradient, kept), shape);
}

export const einsumGradients = (): tf.GradConfig[] => [
  correction<tf.EinsumAttrs>(tf.Einsum, { saveAllInputs: true }, (dy, operands, { equation }) =>
    Object.fromEntries(
      operands.map((_, index) => [index, () => operandGradient(dy, operands, equation, index)]),
    ),
  ),
];

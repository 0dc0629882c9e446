import type * as tf from '@tensorflow/tfjs-core';

export const sizeOf = (shape: readonly number[]): number => shape.reduce((size, axis) => size * axis, 1);

export const lastAxis = ({ shape }: tf.TensorInfo): number => shape[shape.length - 1];

/** The size of all axes but the last. */
export const rowsOf = ({ shape }: tf.TensorInfo): number => sizeOf(shape.slice(0, -1));

/** The size of all axes but the first and the last: pixels or tokens. */
export const rowsPerSample = ({ shape }: tf.TensorInfo): number => sizeOf(shape.slice(1, -1));

export const withLastAxis = ({ shape }: tf.TensorInfo, size: number): number[] => [
  ...shape.slice(0, -1),
  size,
];

export const stridesOf = (shape: readonly number[]): number[] =>
  shape.map((_, axis) => sizeOf(shape.slice(axis + 1)));

/** A walk over a shape, as rows of `count` entries, with each operand's strides between rows and step within one. */
export interface Walk {
  sizes: number[];
  strides: number[][];
  count: number;
  steps: number[];
}

/** Merges the axes that every operand steps through evenly, so that rows are as long as they can be. */
export function planWalk(shape: readonly number[], operands: readonly (readonly number[])[]): Walk {
  const sizes: number[] = [];
  const strides = operands.map((): number[] => []);
  for (const [axis, size] of shape.entries()) {
    if (size === 1) continue;
    const last = sizes.length - 1;
    const merges =
      last >= 0 && operands.every((operand, index) => strides[index][last] === operand[axis] * size);
    const target = merges ? last : last + 1;
    sizes[target] = merges ? sizes[last] * size : size;
    for (const [index, operand] of operands.entries()) strides[index][target] = operand[axis];
  }
  const count = sizes.pop() ?? 1;
  const steps = strides.map((operand) => operand.pop() ?? 1);
  return { sizes, strides, count, steps };
}

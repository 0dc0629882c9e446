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

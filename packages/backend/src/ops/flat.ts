// Weights, gradients and optimizer state are each one vector, whatever the number of layers.
import * as tf from '@tensorflow/tfjs-core';
import { defineKernel, type NoAttributes } from '../kernel.js';

/** Joins the inputs "0", "1", … into one vector. */
export const flattenKernel = defineKernel(
  'Flatten',
  (inputs: Record<number, tf.Tensor>, _: NoAttributes): tf.Tensor =>
    tf.concat(Object.values(inputs).map((tensor) => tf.reshape(tensor, [-1]))),
);

/** Cuts a vector into tensors. A backend may return views of the same memory. */
export const unflattenKernel = defineKernel(
  'Unflatten',
  ({ flat }: { flat: tf.Tensor }, { shapes }: { shapes: readonly (readonly number[])[] }): tf.Tensor[] => {
    const sizes = shapes.map((shape) => tf.util.sizeFromShape([...shape]));
    return tf.split(flat, sizes).map((part, index) => tf.reshape(part, [...shapes[index]]));
  },
);

/** The scalar Σx². */
export const sumOfSquaresKernel = defineKernel(
  'SumOfSquares',
  ({ x }: { x: tf.Tensor }, _: NoAttributes): tf.Tensor => tf.sum(tf.square(x)),
);

/** x·min(1, limit/√sumOfSquares). */
export const clipNormKernel = defineKernel(
  'ClipNorm',
  ({ x, sumOfSquares }: { x: tf.Tensor; sumOfSquares: tf.Tensor }, { limit }: { limit: number }): tf.Tensor =>
    tf.mul(x, tf.div(limit, tf.maximum(tf.sqrt(sumOfSquares), limit))),
);

export interface AdamAttributes {
  learningRate: number;
  beta1: number;
  beta2: number;
  epsilon: number;
  weightDecay: number;
  /** Counts from 1. */
  step: number;
}

/** AdamW (Loshchilov and Hutter 2019). Returns what to add to the weights, and the two new moments. */
export const adamKernel = defineKernel(
  'Adam',
  (
    { gradient, first, second, weights }: Record<'gradient' | 'first' | 'second' | 'weights', tf.Tensor>,
    { learningRate, beta1, beta2, epsilon, weightDecay, step }: AdamAttributes,
  ): tf.Tensor[] => {
    const m = tf.add(tf.mul(first, beta1), tf.mul(gradient, 1 - beta1));
    const v = tf.add(tf.mul(second, beta2), tf.mul(tf.square(gradient), 1 - beta2));
    const deviation = tf.add(tf.sqrt(tf.div(v, 1 - beta2 ** step)), epsilon);
    const direction = tf.add(tf.div(tf.div(m, 1 - beta1 ** step), deviation), tf.mul(weights, weightDecay));
    return [tf.mul(direction, -learningRate), m, v];
  },
);

import { expectOptions, InputError, lookUp } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { defineKernel } from '../kernel.js';
import { expectShape, expectTensors } from '../shapes.js';
import { withGradient } from '../tape.js';
import { combineKernel } from './combine.js';

/** `huber` is e²/2 up to |e| = 1 and |e| − 1/2 beyond. */
export type LossType = 'mse' | 'l1' | 'huber';

export interface LossAttributes {
  lossType: LossType;
  /** One for each sample. */
  weights: readonly number[];
  /** Where a target is at ±1 or beyond, a prediction that is further out counts as right. */
  allowOvershoot?: boolean;
}

type Inputs = { prediction: tf.Tensor; target: tf.Tensor };
type Curve = (error: tf.Tensor) => tf.Tensor;

const clamp: Curve = (error) => tf.clipByValue(error, -1, 1);

const PENALTIES: Record<LossType, { value: Curve; slope: Curve }> = {
  mse: { value: (error) => tf.square(error), slope: (error) => tf.mul(error, 2) },
  l1: { value: (error) => tf.abs(error), slope: (error) => tf.sign(error) },
  huber: { value: (error) => tf.mul(clamp(error), tf.sub(error, tf.mul(0.5, clamp(error)))), slope: clamp },
};

function errorOf({ prediction, target }: Inputs, allowOvershoot: boolean | undefined): tf.Tensor {
  const error = tf.sub(prediction, target);
  if (!allowOvershoot) return error;
  const isOvershoot = tf.logicalAnd(tf.greaterEqual(tf.abs(target), 1), tf.greater(tf.mul(error, target), 0));
  return tf.mul(error, tf.cast(tf.logicalNot(isOvershoot), 'float32'));
}

function perEntry(terms: tf.Tensor, weights: readonly number[]): tf.Tensor {
  const entries = terms.size / weights.length;
  return combineKernel.portable({ 0: terms }, { coefficients: [weights.map((weight) => weight / entries)] });
}

export const lossKernel = defineKernel(
  'Loss',
  (inputs: Inputs, { lossType, weights, allowOvershoot }: LossAttributes): tf.Tensor =>
    tf.sum(perEntry(PENALTIES[lossType].value(errorOf(inputs, allowOvershoot)), weights)),
);

/** The gradient of the prediction. `dy` is a scalar. */
export const lossGradientKernel = defineKernel(
  'LossGradient',
  (
    { dy, ...inputs }: Inputs & { dy: tf.Tensor },
    { lossType, weights, allowOvershoot }: LossAttributes,
  ): tf.Tensor => tf.mul(perEntry(PENALTIES[lossType].slope(errorOf(inputs, allowOvershoot)), weights), dy),
);

/** The scalar Σᵢ weights[i]·mean(penalty(predictionᵢ − targetᵢ)) over the samples i. */
export function weightedLoss(
  prediction: tf.Tensor,
  target: tf.Tensor,
  attributes: LossAttributes,
): tf.Tensor {
  expectTensors('weightedLoss', { prediction, target });
  expectOptions('weightedLoss', attributes, ['lossType', 'weights', 'allowOvershoot']);
  lookUp(PENALTIES, attributes.lossType, 'loss type');
  if (attributes.weights.length !== prediction.shape[0]) {
    throw new InputError(
      `weightedLoss got ${attributes.weights.length} weights for a batch of ${prediction.shape[0]}.`,
    );
  }
  expectShape('The prediction of weightedLoss', prediction, prediction.shape);
  expectShape('The target of weightedLoss', target, prediction.shape);
  const inputs = { prediction, target };
  return withGradient(
    'weightedLoss',
    { output: lossKernel(inputs, attributes), inputs, save: inputs },
    (dy, saved) => {
      const gradient = lossGradientKernel({ ...saved, dy }, attributes);
      return {
        prediction: () => gradient,
        target: () => combineKernel({ 0: gradient }, { coefficients: [-1] }),
      };
    },
  );
}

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
}

type Inputs = { prediction: tf.Tensor; target: tf.Tensor };
type Curve = (error: tf.Tensor) => tf.Tensor;

const clamp: Curve = (error) => tf.clipByValue(error, -1, 1);

const PENALTIES: Record<LossType, { value: Curve; slope: Curve }> = {
  mse: { value: (error) => tf.square(error), slope: (error) => tf.mul(error, 2) },
  l1: { value: (error) => tf.abs(error), slope: (error) => tf.sign(error) },
  huber: { value: (error) => tf.mul(clamp(error), tf.sub(error, tf.mul(0.5, clamp(error)))), slope: clamp },
};

function perEntry(terms: tf.Tensor, weights: readonly number[]): tf.Tensor {
  const entries = terms.size / weights.length;
  return combineKernel.portable({ 0: terms }, { coefficients: [weights.map((weight) => weight / entries)] });
}

export const lossKernel = defineKernel(
  'Loss',
  ({ prediction, target }: Inputs, { lossType, weights }: LossAttributes): tf.Tensor =>
    tf.sum(perEntry(PENALTIES[lossType].value(tf.sub(prediction, target)), weights)),
);

/** The gradient of the prediction. `dy` is a scalar. */
export const lossGradientKernel = defineKernel(
  'LossGradient',
  (
    { prediction, target, dy }: Inputs & { dy: tf.Tensor },
    { lossType, weights }: LossAttributes,
  ): tf.Tensor => tf.mul(perEntry(PENALTIES[lossType].slope(tf.sub(prediction, target)), weights), dy),
);

/** The scalar Σᵢ weights[i]·mean(penalty(predictionᵢ − targetᵢ)) over the samples i. */
export function weightedLoss(
  prediction: tf.Tensor,
  target: tf.Tensor,
  attributes: LossAttributes,
): tf.Tensor {
  expectTensors('weightedLoss', { prediction, target });
  expectOptions('weightedLoss', attributes, ['lossType', 'weights']);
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

import type { LossType } from '@langevin/backend';
import { lossGradientKernel, lossKernel } from '@langevin/backend/kernels';
import type * as tf from '@tensorflow/tfjs-core';
import type { Arguments } from '../call.js';
import { implement } from '../implement.js';
import { reaching } from '../reach.js';
import { sumAll } from '../wgsl/column-sums.js';

const PENALTIES: Record<LossType, { value: string; slope: string }> = {
  mse: { value: 'error * error', slope: '2 * error' },
  l1: { value: 'abs(error)', slope: 'sign(error)' },
  huber: { value: 'slope(error) * (error - 0.5 * slope(error))', slope: 'clamp(error, -1, 1)' },
};

function argumentsOf(
  // "target" is a reserved word in WGSL.
  { prediction, target: truth, dy }: { prediction: tf.Tensor; target: tf.Tensor; dy?: tf.Tensor },
  { lossType, weights, allowOvershoot = false }: Parameters<typeof lossKernel>[1],
): Omit<Arguments, 'outputs'> {
  const sampleSize = prediction.size / weights.length;
  return {
    inputs: { prediction, truth, dy },
    reach: reaching(['prediction', 'truth']),
    tables: { weights: Float32Array.from(weights, (weight) => weight / sampleSize) },
    sizes: { sampleSize },
    library: /* wgsl */ `
      fn errorOf(guess: f32, wanted: f32) -> f32 {
        let error = guess - wanted;
        return error * f32(!(${allowOvershoot} && abs(wanted) >= 1 && error * wanted > 0));
      }
      fn penalty(error: f32) -> f32 { return ${PENALTIES[lossType].value}; }
      fn slope(error: f32) -> f32 { return ${PENALTIES[lossType].slope}; }`,
  };
}

export const lossKernels = [
  implement(lossKernel, (call, inputs, attributes) =>
    sumAll(
      call,
      inputs.prediction.size,
      argumentsOf(inputs, attributes),
      'penalty(errorOf(prediction(i), truth(i))) * weights(i / p.sampleSize)',
    ),
  ),
  implement(lossGradientKernel, (call, inputs, attributes) =>
    call.map(
      inputs.prediction.shape,
      argumentsOf(inputs, attributes),
      'y[i] = slope(errorOf(prediction(i), truth(i))) * weights(i / p.sampleSize) * dy(0);',
    ),
  ),
];

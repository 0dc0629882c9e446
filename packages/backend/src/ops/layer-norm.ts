import * as tf from '@tensorflow/tfjs-core';
import { expectEpsilon } from '../arguments.js';
import { defineKernel } from '../kernel.js';
import { expectShape, expectTensors, lastAxis } from '../shapes.js';
import { withGradient } from '../tape.js';
import { moments, standardize, standardizeGradient } from './standardize.js';

export const layerNormKernel = defineKernel(
  'LayerNorm',
  (
    { x, scale, shift }: { x: tf.Tensor; scale: tf.Tensor; shift: tf.Tensor },
    { epsilon }: { epsilon: number },
  ): tf.Tensor => {
    const unit = standardize(x, moments(x, [2], epsilon));
    return tf.add(tf.mul(unit, tf.add(1, tf.expandDims(scale, 1))), tf.expandDims(shift, 1));
  },
);

/** Returns the gradients of x, scale and shift. */
export const layerNormGradientKernel = defineKernel(
  'LayerNormGradient',
  (
    { x, scale, dy }: { x: tf.Tensor; scale: tf.Tensor; dy: tf.Tensor },
    { epsilon }: { epsilon: number },
  ): tf.Tensor[] => {
    const token = moments(x, [2], epsilon);
    const unit = standardize(x, token);
    const dx = standardizeGradient(tf.mul(dy, tf.add(1, tf.expandDims(scale, 1))), unit, token, [2]);
    return [dx, tf.sum(tf.mul(dy, unit), 1), tf.sum(dy, 1)];
  },
);

/** x̂·(1 + scale) + shift, for tokens [batch, tokens, width] and a modulation [batch, width]. */
export function modulatedLayerNorm(
  x: tf.Tensor,
  scale: tf.Tensor,
  shift: tf.Tensor,
  epsilon = 1e-6,
): tf.Tensor {
  expectTensors('modulatedLayerNorm', { x, scale, shift });
  expectEpsilon('modulatedLayerNorm', epsilon);
  expectShape('The input of modulatedLayerNorm', x, [null, null, null]);
  expectShape('The scale of modulatedLayerNorm', scale, [x.shape[0], lastAxis(x)]);
  expectShape('The shift of modulatedLayerNorm', shift, scale.shape);
  const inputs = { x, scale, shift };
  const output = layerNormKernel(inputs, { epsilon });
  return withGradient('modulatedLayerNorm', { output, inputs, save: { x, scale } }, (dy, saved) => {
    const [dx, dScale, dShift] = layerNormGradientKernel({ ...saved, dy }, { epsilon });
    return { x: () => dx, scale: () => dScale, shift: () => dShift };
  });
}

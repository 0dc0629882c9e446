import { expectOptions, InputError, lookUp } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { expectEpsilon } from '../arguments.js';
import { defineKernel } from '../kernel.js';
import { expectShape, expectTensors, lastAxis } from '../shapes.js';
import { withGradient } from '../tape.js';
import { type Activation, CURVES } from './activate.js';
import { moments, standardize, standardizeGradient } from './standardize.js';

export interface GroupNormAttributes {
  groups: number;
  epsilon: number;
  activation: Activation;
}

/** `scale` and `shift` are both [channels] or both [batch, channels]. */
type Inputs = { x: tf.Tensor; scale: tf.Tensor; shift: tf.Tensor };

// The portable version works on [batch, pixels, groups, channels in a group].
const WITHIN_GROUP = [1, 3];

function byGroup(tensor: tf.Tensor, groups: number): tf.Tensor {
  return tf.reshape(tensor, [tensor.rank === 1 ? 1 : tensor.shape[0], -1, groups, lastAxis(tensor) / groups]);
}

/** Returns the result, and each group's mean and inverse deviation as [batch, groups, 2]. */
export const groupNormKernel = defineKernel(
  'GroupNorm',
  ({ x, scale, shift }: Inputs, { groups, epsilon, activation }: GroupNormAttributes): tf.Tensor[] => {
    const grouped = byGroup(x, groups);
    const group = moments(grouped, WITHIN_GROUP, epsilon);
    const z = tf.add(tf.mul(standardize(grouped, group), byGroup(scale, groups)), byGroup(shift, groups));
    const statistics = tf.reshape(tf.concat([group.mean, group.inverseDeviation], 3), [-1, groups, 2]);
    return [tf.reshape(CURVES[activation].value(z), x.shape), statistics];
  },
);

/** Returns the gradients of x, scale and shift. */
export const groupNormGradientKernel = defineKernel(
  'GroupNormGradient',
  (
    { x, scale, shift, statistics, dy }: Inputs & { statistics: tf.Tensor; dy: tf.Tensor },
    { groups, activation }: GroupNormAttributes,
  ): tf.Tensor[] => {
    const [mean, inverseDeviation] = tf.split(tf.reshape(statistics, [-1, 1, groups, 2]), 2, 3);
    const unit = standardize(byGroup(x, groups), { mean, inverseDeviation });
    const z = tf.add(tf.mul(unit, byGroup(scale, groups)), byGroup(shift, groups));
    const dz = tf.mul(byGroup(dy, groups), CURVES[activation].slope(z));
    const dx = standardizeGradient(
      tf.mul(dz, byGroup(scale, groups)),
      unit,
      { mean, inverseDeviation },
      WITHIN_GROUP,
    );
    const total = (terms: tf.Tensor): tf.Tensor =>
      tf.reshape(tf.sum(terms, scale.rank === 1 ? [0, 1] : 1), scale.shape);
    return [tf.reshape(dx, x.shape), total(tf.mul(dz, unit)), total(dz)];
  },
);

/** activation(x̂·scale + shift), where x̂ is x standardized over each sample's groups of channels. */
export function groupNorm(
  x: tf.Tensor,
  scale: tf.Tensor,
  shift: tf.Tensor,
  options: { groups: number; epsilon?: number; activation?: Activation },
): tf.Tensor {
  expectTensors('groupNorm', { x, scale, shift });
  expectOptions('groupNorm', options, ['groups', 'epsilon', 'activation']);
  const { groups, epsilon = 1e-5, activation = 'identity' } = options;
  expectEpsilon('groupNorm', epsilon);
  const channels = lastAxis(x);
  lookUp(CURVES, activation, 'activation');
  if (!Number.isInteger(groups) || groups < 1 || channels % groups !== 0) {
    throw new InputError(`groupNorm cannot split ${channels} channels into ${groups} groups.`);
  }
  expectShape('The input of groupNorm', x, [null, ...x.shape.slice(1, -1), null]);
  expectShape('The scale of groupNorm', scale, scale.rank === 1 ? [channels] : [x.shape[0], channels]);
  expectShape('The shift of groupNorm', shift, scale.shape);
  const inputs = { x, scale, shift };
  const attributes = { groups, epsilon, activation };
  const [output, statistics] = groupNormKernel(inputs, attributes);
  withGradient('groupNorm', { output, inputs, save: { ...inputs, statistics } }, (dy, saved) => {
    const [dx, dScale, dShift] = groupNormGradientKernel({ ...saved, dy }, attributes);
    return { x: () => dx, scale: () => dScale, shift: () => dShift };
  });
  statistics.dispose();
  return output;
}

import { adamKernel } from '@langevin/backend/kernels';
import * as tf from '@tensorflow/tfjs-core';
import { asFunction } from '../functions.js';
import { implement } from './implement.js';

type Inputs = Record<'gradient' | 'first' | 'second' | 'weights' | 'factors', tf.Tensor>;

const update = asFunction(
  'Adam',
  'xla',
  ({ gradient, first, second, weights, factors }: Inputs, decays: boolean) => {
    const [beta1, rest1, beta2, rest2, epsilon, rate, decay] = tf.unstack(factors);
    const m = tf.add(tf.mul(first, beta1), tf.mul(gradient, rest1));
    const v = tf.add(tf.mul(second, beta2), tf.mul(tf.square(gradient), rest2));
    const change = tf.mul(tf.div(m, tf.add(tf.sqrt(v), epsilon)), rate);
    return [decays ? tf.sub(change, tf.mul(weights, decay)) : change, m, v];
  },
);

/** Each op is a pass over all weights, so the bias corrections go into scalars (Kingma and Ba 2015, section 2). */
export const adam = implement(
  adamKernel,
  (inputs, { learningRate, beta1, beta2, epsilon, weightDecay, step }, eager) => {
    const correction = Math.sqrt(1 - beta2 ** step);
    const rate = (-learningRate * correction) / (1 - beta1 ** step);
    const factors = tf.tensor([
      beta1,
      1 - beta1,
      beta2,
      1 - beta2,
      epsilon * correction,
      rate,
      learningRate * weightDecay,
    ]);
    return update({ ...inputs, factors }, weightDecay !== 0, eager);
  },
);

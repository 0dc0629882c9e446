import { adamKernel } from '@langevin/backend/kernels';
import * as tf from '@tensorflow/tfjs-core';
import { implement } from './implement.js';

/** Each op is a pass over all weights, so the bias corrections go into scalars (Kingma and Ba 2015, section 2). */
export const adam = implement(
  adamKernel,
  ({ gradient, first, second, weights }, { learningRate, beta1, beta2, epsilon, weightDecay, step }) => {
    const m = tf.add(tf.mul(first, beta1), tf.mul(gradient, 1 - beta1));
    const v = tf.add(tf.mul(second, beta2), tf.mul(tf.square(gradient), 1 - beta2));
    const correction = Math.sqrt(1 - beta2 ** step);
    const direction = tf.div(m, tf.add(tf.sqrt(v), epsilon * correction));
    const update = tf.mul(direction, (-learningRate * correction) / (1 - beta1 ** step));
    return [weightDecay === 0 ? update : tf.sub(update, tf.mul(weights, learningRate * weightDecay)), m, v];
  },
);

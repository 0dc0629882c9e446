// The tfjs ops that a plugin's network is likely to call. No GPU backend may compute any of them on the host.
import { valueAndGradients } from '@langevin/backend/autodiff';
import { seeded } from '@langevin/testing/internal';
import * as tf from '@tensorflow/tfjs-core';

const OPS = [
  (x) => tf.mul(x, tf.rsqrt(tf.add(tf.mean(tf.square(x), -1, true), 1e-6))),
  (x) => tf.div(tf.sub(x, tf.max(x, 1, true)), tf.sqrt(tf.sum(tf.exp(x), [0, 2], true))),
  (x) => tf.mul(tf.sin(tf.tanh(x)), tf.cos(tf.sigmoid(x))),
  (x) => tf.matMul(tf.softmax(tf.matMul(x, x, false, true)), x),
  (x) => tf.concat(tf.split(tf.transpose(x, [0, 2, 1]), 2, 1), 2),
  (x) => tf.mean(tf.tile(tf.reshape(x, [2, 3, 2, 1, 2]), [1, 2, 1, 3, 2]), 2),
];

/** Each op's result and gradient. */
export const runStockOps = () =>
  tf.tidy(() => {
    const x = seeded('x', [2, 3, 4]);
    return OPS.flatMap((op) => [op(x), ...valueAndGradients(() => tf.square(op(x)), [x]).gradients]);
  });

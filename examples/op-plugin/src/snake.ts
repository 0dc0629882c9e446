import { defineOp } from '@langevin/backend';
import * as tf from '@tensorflow/tfjs-core';

/** x is [batch, …, channels], and the frequency a is [channels]. */
type Inputs = { x: tf.Tensor; a: tf.Tensor };

/** One loop with no tensors between, for the backends whose memory can be read at once. */
function inOneLoop({ x, a }: Inputs): tf.Tensor {
  const frequencies = a.dataSync();
  const values = x.dataSync<'float32'>().map((value, index) => {
    const frequency = frequencies[index % frequencies.length];
    return value + Math.sin(frequency * value) ** 2 / frequency;
  });
  return tf.tensor(values, x.shape);
}

/** The periodic activation x + sin²(a·x)/a (Ziyin et al. 2020). */
export const snake = defineOp<Inputs>({
  name: 'snake',
  forward: ({ x, a }) => tf.add(x, tf.div(tf.square(tf.sin(tf.mul(a, x))), a)),
  // ∂/∂x = 1 + sin(2a·x), and ∂/∂a = (x·sin(2a·x) − sin²(a·x)/a)/a, which is summed over each channel's entries.
  gradient(dy, { x, a }) {
    const phase = tf.mul(a, x);
    const wave = tf.sin(tf.mul(2, phase));
    const slope = tf.div(tf.sub(tf.mul(x, wave), tf.div(tf.square(tf.sin(phase)), a)), a);
    return { x: tf.mul(dy, tf.add(1, wave)), a: tf.sum(tf.reshape(tf.mul(dy, slope), [-1, a.size]), 0) };
  },
  kernels: { cpu: { forward: inOneLoop }, wasm: { forward: inOneLoop } },
});

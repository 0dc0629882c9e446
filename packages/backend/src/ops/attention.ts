import { InputError } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { defineKernel } from '../kernel.js';
import { expectShape, expectTensors, lastAxis } from '../shapes.js';
import { withGradient } from '../tape.js';

/** Each is [batch, …tokens, width], and a head is a run of neighbouring channels. */
type Inputs = { query: tf.Tensor; key: tf.Tensor; value: tf.Tensor };

/** To [batch, heads, tokens, head width]. */
function splitHeads(x: tf.Tensor, heads: number): tf.Tensor {
  return tf.transpose(tf.reshape(x, [x.shape[0], -1, heads, lastAxis(x) / heads]), [0, 2, 1, 3]);
}

function joinHeads(x: tf.Tensor, shape: number[]): tf.Tensor {
  return tf.reshape(tf.transpose(x, [0, 2, 1, 3]), shape);
}

function probabilities(q: tf.Tensor, k: tf.Tensor): tf.Tensor {
  return tf.softmax(tf.mul(tf.matMul(q, k, false, true), lastAxis(q) ** -0.5));
}

export const attentionKernel = defineKernel(
  'Attention',
  ({ query, key, value }: Inputs, { heads }: { heads: number }) => {
    const [q, k, v] = [query, key, value].map((x) => splitHeads(x, heads));
    return joinHeads(tf.matMul(probabilities(q, k), v), query.shape);
  },
);

/** Returns the gradients of query, key and value. The scores are computed again, not saved. */
export const attentionGradientKernel = defineKernel(
  'AttentionGradient',
  ({ query, key, value, dy }: Inputs & { dy: tf.Tensor }, { heads }: { heads: number }) => {
    const [q, k, v, g] = [query, key, value, dy].map((x) => splitHeads(x, heads));
    const p = probabilities(q, k);
    const dp = tf.matMul(g, v, false, true);
    // Softmax: dS = P·(dP − Σ P·dP).
    const ds = tf.mul(tf.mul(p, tf.sub(dp, tf.sum(tf.mul(p, dp), -1, true))), lastAxis(q) ** -0.5);
    return [tf.matMul(ds, k), tf.matMul(ds, q, true), tf.matMul(p, g, true)].map((x) =>
      joinHeads(x, query.shape),
    );
  },
);

/** softmax(q·kᵀ/√d)·v for each head. Every axis between the first and the last counts tokens. */
export function attention(query: tf.Tensor, key: tf.Tensor, value: tf.Tensor, heads: number): tf.Tensor {
  expectTensors('attention', { query, key, value });
  expectShape('The query of attention', query, [null, null, ...query.shape.slice(2, -1), null]);
  expectShape('The key of attention', key, query.shape);
  expectShape('The value of attention', value, query.shape);
  if (!Number.isInteger(heads) || heads < 1 || lastAxis(query) % heads !== 0) {
    throw new InputError(`attention cannot split ${lastAxis(query)} channels into ${heads} heads.`);
  }
  const inputs = { query, key, value };
  const output = attentionKernel(inputs, { heads });
  return withGradient('attention', { output, inputs, save: inputs }, (dy, saved) => {
    const [dQuery, dKey, dValue] = attentionGradientKernel({ ...saved, dy }, { heads });
    return { query: () => dQuery, key: () => dKey, value: () => dValue };
  });
}

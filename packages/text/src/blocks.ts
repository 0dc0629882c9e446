import { initializers, type Layer, type Scope } from '@langevin/backbones';
import { activate, attention, combine, joinChannels, modulatedLayerNorm } from '@langevin/backend';
import * as tf from '@tensorflow/tfjs-core';

/** By transformers' names. */
export const ACTIVATIONS = {
  relu: (x: tf.Tensor): tf.Tensor => activate(x, 'relu'),
  gelu: (x: tf.Tensor): tf.Tensor => activate(x, 'gelu'),
  gelu_new: (x: tf.Tensor): tf.Tensor => activate(x, 'geluTanh'),
  // x·sigmoid(1.702x) = silu(1.702x)/1.702.
  quick_gelu: (x: tf.Tensor): tf.Tensor => combine([1 / 1.702, activate(combine([1.702, x]), 'silu')]),
};

/** Adds the row of each token's position. */
export function positionEmbedding(scope: Scope, positions: number, width: number): Layer {
  const table = scope.parameter('weight', [positions, width], initializers.constant(0));
  return (x, pass) => tf.add(x, tf.slice(pass.weight(table), 0, x.shape[1]));
}

/** [x, −x] has mean 0 and the mean square of x, so the layer norm kernel of every backend serves. */
export function rmsNorm(scope: Scope, width: number, epsilon: number): Layer {
  const weight = scope.parameter('weight', [width], initializers.constant(1));
  return (x, pass) =>
    tf.tidy(() => {
      const none = tf.zeros([x.shape[0], 2 * width]);
      const unit = modulatedLayerNorm(joinChannels(x, combine([-1, x])), none, none, epsilon);
      return tf.mul(tf.slice(unit, 0, x.shape), pass.weight(weight));
    });
}

/**
 * softmax(scale·q·kᵀ + bias)·v, for a `bias` of [key, head, query]. Each query is extended by its one-hot position and
 * each key by its row of the bias, so that their product has the bias in it and the fused kernels serve.
 */
export function biasedAttention(
  [query, key, value]: tf.Tensor[],
  { bias, scale, mask }: { bias: tf.Tensor; scale: number; mask?: tf.Tensor },
): tf.Tensor {
  const [texts, tokens, width] = query.shape;
  const heads = bias.shape[1] as number;
  const headWidth = width / heads;
  // The op divides by the root of the head width that it sees.
  const root = Math.sqrt(headWidth + tokens);
  const oneHot = new Float32Array(tokens * tokens);
  for (let token = 0; token < tokens; token++) oneHot[token * (tokens + 1)] = root;
  return tf.tidy(() => {
    const zeros = tf.fill([texts, tokens, heads, tokens], 0);
    const extended = (x: tf.Tensor, extra?: tf.Tensor): tf.Tensor =>
      tf.tidy(() => {
        const byHead = tf.reshape(x, [texts, tokens, heads, headWidth]);
        return tf.reshape(joinChannels(byHead, extra ? tf.add(zeros, extra) : zeros), [texts, tokens, -1]);
      });
    const attended = attention(
      extended(combine([scale * root, query]), tf.tensor(oneHot, [tokens, 1, tokens])),
      extended(key, bias),
      extended(value),
      heads,
      { mask },
    );
    const byHead = tf.reshape(attended, [texts * tokens, heads, -1]);
    return tf.reshape(tf.slice(byHead, 0, [texts * tokens, heads, headWidth]), query.shape);
  });
}

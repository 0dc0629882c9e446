import { initializers, type Layer, layers, type Pass, type Scope } from '@langevin/backbones';
import { type AttentionOptions, activate, attention, combine } from '@langevin/backend';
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

/** `names` are those of the four projections: query, key, value and output. */
export function selfAttention(
  scope: Scope,
  names: readonly string[],
  {
    width,
    heads,
    inner = width,
    withoutBias,
  }: { width: number; heads: number; inner?: number; withoutBias?: boolean },
): (x: tf.Tensor, pass: Pass, options: AttentionOptions & { residual: tf.Tensor }) => tf.Tensor {
  const [q, k, v] = names
    .slice(0, 3)
    .map((name) => layers.linear(scope.child(name), width, inner, { withoutBias }));
  const out = layers.linear(scope.child(names[3]), inner, width, { withoutBias });
  return (x, pass, { residual, ...options }) =>
    out(attention(q(x, pass), k(x, pass), v(x, pass), heads, options), pass, { residual });
}

// The encoder of T5 (Raffel et al. 2020), and of T5 v1.1 with its gated feed-forward layers.
import { initializers, layers } from '@langevin/backbones';
import { embedding } from '@langevin/backend';
import * as tf from '@tensorflow/tfjs-core';
import * as z from 'zod';
import { ACTIVATIONS, selfAttention } from './blocks.js';
import { depth, epsilon, parseConfigFile, size } from './config-file.js';
import type { Architecture, Stage } from './network.js';

const schema = z
  .object({
    vocab_size: size.default(32128),
    d_model: size.default(512),
    d_kv: size.default(64),
    d_ff: size.default(2048),
    num_layers: depth.default(6),
    num_heads: size.default(8),
    n_positions: size.default(512),
    relative_attention_num_buckets: size.min(4).default(32),
    relative_attention_max_distance: size.default(128),
    feed_forward_proj: z.enum(['relu', 'gated-gelu']).default('relu'),
    dense_act_fn: z.enum(['relu', 'gelu', 'gelu_new']).optional(),
    layer_norm_epsilon: epsilon.default(1e-6),
  })
  .refine((config) => 4 * config.relative_attention_max_distance > config.relative_attention_num_buckets, {
    path: ['relative_attention_max_distance'],
    message: 'must be above a quarter of relative_attention_num_buckets.',
  });

/** Half of the buckets look ahead. Of each half, half hold one distance each, and the rest grow geometrically. */
function bucketOf(offset: number, buckets: number, maxDistance: number): number {
  const [half, exact, distance] = [buckets >> 1, buckets >> 2, Math.abs(offset)];
  // The nudge keeps a distance that lies on an edge, such as 16, from rounding to the bucket below.
  const far = ((half - exact) * Math.log(distance / exact)) / Math.log(maxDistance / exact) + 1e-9;
  return (
    (offset > 0 ? half : 0) + (distance < exact ? distance : Math.min(half - 1, exact + Math.floor(far)))
  );
}

export const t5: Architecture = (scope, json, file) => {
  const config = parseConfigFile(schema, json, file);
  const { d_model: width, d_ff: inner, num_heads: heads } = config;
  const { relative_attention_num_buckets: buckets, relative_attention_max_distance: maxDistance } = config;
  const isGated = config.feed_forward_proj === 'gated-gelu';
  const activation = config.dense_act_fn ?? (isGated ? 'gelu_new' : 'relu');
  const norm = { epsilon: config.layer_norm_epsilon };
  const unbiased = { withoutBias: true };
  const attentionSizes = { width, heads, inner: heads * config.d_kv, ...unbiased };

  const block = (index: number): Stage => {
    const [first, second] = [0, 1].map((part) => scope.child('encoder.block', index, 'layer', part));
    const norm1 = layers.rmsNorm(first.child('layer_norm'), width, norm);
    const attend = selfAttention(first.child('SelfAttention'), ['q', 'k', 'v', 'o'], attentionSizes);
    const norm2 = layers.rmsNorm(second.child('layer_norm'), width, norm);
    const [up, gated] = (isGated ? ['wi_0', 'wi_1'] : ['wi']).map((name) =>
      layers.linear(second.child('DenseReluDense', name), width, inner, unbiased),
    );
    const down = layers.linear(second.child('DenseReluDense.wo'), inner, width, unbiased);
    return (x, pass, { bias, mask }) => {
      const y = attend(norm1(x, pass), pass, { bias, mask, scale: 1, residual: x });
      const input = norm2(y, pass);
      const hidden = ACTIVATIONS[activation](up(input, pass));
      return down(isGated ? tf.mul(hidden, gated(input, pass)) : hidden, pass, { residual: y });
    };
  };

  const biases = scope.parameter(
    'encoder.block.0.layer.0.SelfAttention.relative_attention_bias.weight',
    [buckets, heads],
    initializers.constant(0),
  );
  const stack = Array.from({ length: config.num_layers }, (_, index) => block(index));
  const finalNorm = layers.rmsNorm(scope.child('encoder.final_layer_norm'), width, norm);
  return {
    settings: ['t5', heads, activation, norm.epsilon, maxDistance],
    tokenTable: { name: 'shared.weight', shape: [config.vocab_size, width] },
    maxTokens: config.n_positions,
    keepsPadding: false,
    positions(tokens, pass) {
      const rows = Array.from({ length: tokens * tokens }, (_, pair) =>
        bucketOf((pair % tokens) - Math.floor(pair / tokens), buckets, maxDistance),
      );
      const byHead = tf.transpose(embedding(pass.weight(biases), rows));
      return { bias: tf.reshape(byHead, [1, heads, tokens, tokens]) };
    },
    layers: stack,
    finalNorm: (x, pass) => finalNorm(x, pass),
  };
};

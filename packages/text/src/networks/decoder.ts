// The decoder of Llama (Touvron et al. 2023), and of Qwen3, which also normalises each head's queries and keys.
import { type Layer, layers } from '@langevin/backbones';
import { activate, attention, type RotaryTable, rotary, rotaryTable } from '@langevin/backend';
import * as tf from '@tensorflow/tfjs-core';
import * as z from 'zod';
import { depth, epsilon, parseConfigFile, size } from './config-file.js';
import type { Architecture, Stage } from './network.js';

/** What the pipelines that read a language model allow a prompt. */
const MAX_TOKENS = 512;

const theta = z.number().positive().optional();
const plainRotation = z.object({ rope_type: z.literal('default'), rope_theta: theta }).nullish();

const schema = z.object({
  model_type: z.string(),
  vocab_size: size,
  hidden_size: size,
  intermediate_size: size,
  num_hidden_layers: depth,
  num_attention_heads: size,
  num_key_value_heads: size.nullish(),
  head_dim: size.nullish(),
  hidden_act: z.literal('silu').optional(),
  rms_norm_eps: epsilon.default(1e-6),
  attention_bias: z.boolean().default(false),
  mlp_bias: z.literal(false).optional(),
  use_sliding_window: z.literal(false).optional(),
  rope_theta: theta,
  rope_parameters: plainRotation,
  rope_scaling: plainRotation,
});

export const decoder: Architecture = (scope, json, file) => {
  const config = parseConfigFile(schema, json, file);
  const { hidden_size: width, intermediate_size: inner, num_attention_heads: heads } = config;
  const isQwen = config.model_type === 'qwen3';
  const keyHeads = config.num_key_value_heads ?? heads;
  const headWidth = config.head_dim ?? (isQwen ? 128 : Math.floor(width / heads));
  const base = config.rope_parameters?.rope_theta ?? config.rope_theta ?? 10000;
  const norm = { epsilon: config.rms_norm_eps };
  const [ofAttention, unbiased] = [{ withoutBias: !config.attention_bias }, { withoutBias: true }];

  const layer = (index: number): Stage => {
    const own = scope.child('layers', index);
    const at = own.child('self_attn');
    /** The queries or the keys, turned by their positions. */
    const turned = (name: string, count: number): Layer<RotaryTable> => {
      const project = layers.linear(at.child(`${name}_proj`), width, count * headWidth, ofAttention);
      const normalize = isQwen
        ? layers.rmsNorm(at.child(`${name}_norm`), count * headWidth, { ...norm, heads: count })
        : undefined;
      return (x, pass, angles) => {
        const h = project(x, pass);
        return rotary(normalize?.(h, pass) ?? h, angles as RotaryTable, count, { pairs: 'halves' });
      };
    };
    const norm1 = layers.rmsNorm(own.child('input_layernorm'), width, norm);
    const [query, key] = [turned('q', heads), turned('k', keyHeads)];
    const value = layers.linear(at.child('v_proj'), width, keyHeads * headWidth, ofAttention);
    const output = layers.linear(at.child('o_proj'), heads * headWidth, width, ofAttention);
    const norm2 = layers.rmsNorm(own.child('post_attention_layernorm'), width, norm);
    const [gate, up] = ['gate_proj', 'up_proj'].map((name) =>
      layers.linear(own.child('mlp', name), width, inner, unbiased),
    );
    const down = layers.linear(own.child('mlp.down_proj'), inner, width, unbiased);
    return (x, pass, { mask, angles }) => {
      const y = tf.tidy(() => {
        const h = norm1(x, pass);
        const [q, k, v] = [query(h, pass, angles), key(h, pass, angles), value(h, pass)];
        return output(attention(q, k, v, heads, { mask, keyHeads, causal: true }), pass, { residual: x });
      });
      const h = norm2(y, pass);
      return down(tf.mul(activate(gate(h, pass), 'silu'), up(h, pass)), pass, { residual: y });
    };
  };

  const stack = Array.from({ length: config.num_hidden_layers }, (_, index) => layer(index));
  const finalNorm = layers.rmsNorm(scope.child('norm'), width, norm);
  return {
    settings: [config.model_type, heads, keyHeads, base, norm.epsilon],
    tokenTable: { name: 'embed_tokens.weight', shape: [config.vocab_size, width] },
    maxTokens: MAX_TOKENS,
    keepsPadding: false,
    positions: (tokens) => ({
      angles: rotaryTable(
        Array.from({ length: tokens }, (_, position) => [position]),
        { widths: [headWidth], theta: base },
      ),
    }),
    layers: stack,
    finalNorm: (x, pass) => finalNorm(x, pass),
  };
};

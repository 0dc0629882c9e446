// The text transformer of CLIP (Radford et al. 2021).
import { layers } from '@langevin/backbones';
import type { Json } from '@langevin/hub';
import * as z from 'zod';
import { ACTIVATIONS, positionEmbedding, selfAttention } from './blocks.js';
import { depth, epsilon, hasWholeHeads, parseConfigFile, size } from './config-file.js';
import type { Architecture, Stage } from './network.js';

const schema = z
  .object({
    vocab_size: size.default(49408),
    hidden_size: size.default(512),
    intermediate_size: size.default(2048),
    num_hidden_layers: depth.default(12),
    num_attention_heads: size.default(8),
    max_position_embeddings: size.default(77),
    hidden_act: z.enum(['quick_gelu', 'gelu']).default('quick_gelu'),
    eos_token_id: z.int().catch(49407),
    layer_norm_eps: epsilon.default(1e-5),
  })
  .check(hasWholeHeads);

const PROJECTIONS = ['q_proj', 'k_proj', 'v_proj', 'out_proj'];

export const clip: Architecture = (scope, json, file) => {
  // In an older CLIPModel, text_config_dict overrides text_config.
  const text = json.model_type === 'clip' ? (json.text_config_dict ?? json.text_config ?? json) : json;
  const config = parseConfigFile(schema, text as Json, file);
  const { hidden_size: width, intermediate_size: inner, num_attention_heads: heads } = config;
  const norm = { epsilon: config.layer_norm_eps };

  const layer = (index: number): Stage => {
    const own = scope.child('encoder.layers', index);
    const norm1 = layers.layerNorm(own.child('layer_norm1'), width, norm);
    const attend = selfAttention(own.child('self_attn'), PROJECTIONS, { width, heads });
    const norm2 = layers.layerNorm(own.child('layer_norm2'), width, norm);
    const fc1 = layers.linear(own.child('mlp.fc1'), width, inner);
    const fc2 = layers.linear(own.child('mlp.fc2'), inner, width);
    return (x, pass) => {
      const y = attend(norm1(x, pass), pass, { causal: true, residual: x });
      return fc2(ACTIVATIONS[config.hidden_act](fc1(norm2(y, pass), pass)), pass, { residual: y });
    };
  };

  const maxTokens = config.max_position_embeddings;
  const addPositions = positionEmbedding(scope.child('embeddings.position_embedding'), maxTokens, width);
  const stack = Array.from({ length: config.num_hidden_layers }, (_, index) => layer(index));
  const finalNorm = layers.layerNorm(scope.child('final_layer_norm'), width, norm);
  return {
    settings: ['clip', heads, config.hidden_act, config.layer_norm_eps],
    tokenTable: { name: 'embeddings.token_embedding.weight', shape: [config.vocab_size, width] },
    maxTokens,
    keepsPadding: true,
    embed: (x, pass) => addPositions(x, pass),
    layers: stack,
    finalNorm: (x, pass) => finalNorm(x, pass),
    clip: {
      // The published configs say 2, which stands for the end token as the highest id.
      pooledAt: (ids) =>
        Math.max(0, ids.indexOf(config.eos_token_id === 2 ? Math.max(...ids) : config.eos_token_id)),
    },
  };
};

// BERT (Devlin et al. 2019), without its pooler.
import { initializers, layers } from '@langevin/backbones';
import { embedding } from '@langevin/backend';
import * as tf from '@tensorflow/tfjs-core';
import * as z from 'zod';
import { ACTIVATIONS, positionEmbedding, selfAttention } from './blocks.js';
import { depth, epsilon, hasWholeHeads, parseConfigFile, size } from './config-file.js';
import type { Architecture, Stage } from './network.js';

const schema = z
  .object({
    vocab_size: size.default(30522),
    hidden_size: size.default(768),
    intermediate_size: size.default(3072),
    // With none, it is a table of word vectors.
    num_hidden_layers: depth.or(z.literal(0)).default(12),
    num_attention_heads: size.default(12),
    max_position_embeddings: size.default(512),
    type_vocab_size: size.default(2),
    hidden_act: z.enum(['gelu', 'gelu_new', 'relu']).default('gelu'),
    layer_norm_eps: epsilon.default(1e-12),
    position_embedding_type: z.literal('absolute').optional(),
    is_decoder: z.literal(false).optional(),
  })
  .check(hasWholeHeads);

const PROJECTIONS = ['self.query', 'self.key', 'self.value', 'output.dense'];

export const bert: Architecture = (scope, json, file) => {
  const config = parseConfigFile(schema, json, file);
  const { hidden_size: width, intermediate_size: inner, num_attention_heads: heads } = config;
  const norm = { epsilon: config.layer_norm_eps };

  const layer = (index: number): Stage => {
    const own = scope.child('encoder.layer', index);
    const attend = selfAttention(own.child('attention'), PROJECTIONS, { width, heads });
    const norm1 = layers.layerNorm(own.child('attention.output.LayerNorm'), width, norm);
    const up = layers.linear(own.child('intermediate.dense'), width, inner);
    const down = layers.linear(own.child('output.dense'), inner, width);
    const norm2 = layers.layerNorm(own.child('output.LayerNorm'), width, norm);
    return (x, pass, { mask }) => {
      const y = norm1(attend(x, pass, { mask, residual: x }), pass);
      return norm2(down(ACTIVATIONS[config.hidden_act](up(y, pass)), pass, { residual: y }), pass);
    };
  };

  const maxTokens = config.max_position_embeddings;
  const embeddings = scope.child('embeddings');
  const addPositions = positionEmbedding(embeddings.child('position_embeddings'), maxTokens, width);
  const types = embeddings.parameter(
    'token_type_embeddings.weight',
    [config.type_vocab_size, width],
    initializers.constant(0),
  );
  const firstNorm = layers.layerNorm(embeddings.child('LayerNorm'), width, norm);
  return {
    settings: ['bert', heads, config.hidden_act, config.layer_norm_eps],
    tokenTable: { name: 'embeddings.word_embeddings.weight', shape: [config.vocab_size, width] },
    maxTokens,
    keepsPadding: false,
    embed: (x, pass) => firstNorm(addPositions(tf.add(x, embedding(pass.weight(types), [0])), pass), pass),
    layers: Array.from({ length: config.num_hidden_layers }, (_, index) => layer(index)),
  };
};

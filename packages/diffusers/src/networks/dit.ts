import { type DiTBackboneConfig, InputError, MAX_CLASSES } from '@langevin/config';
import type { Json } from '@langevin/hub';
import * as z from 'zod';
import { count, only, readOptions } from '../config-keys.js';
import type { NetworkConfig, NetworkSize } from './network-config.js';

const KEYS = {
  num_attention_heads: count.default(16),
  attention_head_dim: count.default(72),
  in_channels: count.default(4),
  out_channels: count.nullish(),
  num_layers: count.default(28),
  dropout: z.number().default(0),
  sample_size: count.default(32),
  patch_size: count.default(2),
  num_embeds_ada_norm: count.max(MAX_CLASSES).default(1000),
  norm_eps: z.number().default(1e-5),
  attention_bias: only(true),
  activation_fn: only('gelu-approximate'),
  norm_type: only('ada_norm_zero'),
  norm_elementwise_affine: only(false),
};

export function readDit(config: Json, file: string): NetworkConfig {
  // The older class name covers many networks, and only this norm makes it a DiT.
  const isGeneric = config._class_name === 'Transformer2DModel';
  const given = readOptions(isGeneric ? { norm_type: 'layer_norm', ...config } : config, KEYS, file);
  const backbone = {
    type: 'dit',
    patchSize: given.patch_size,
    hiddenSize: given.num_attention_heads * given.attention_head_dim,
    depth: given.num_layers,
    numHeads: given.num_attention_heads,
    dropout: given.dropout,
    mlpNormEpsilon: given.norm_eps,
  };
  const shape = [given.sample_size, given.sample_size, given.in_channels];
  return {
    backbone,
    shape,
    outChannels: given.out_channels ?? given.in_channels,
    numLabels: given.num_embeds_ada_norm + 1,
  };
}

export function writeDit(
  config: Omit<DiTBackboneConfig, 'type'>,
  { shape: [height, width, channels], outChannels, numLabels }: NetworkSize,
): Json {
  if (height !== width)
    throw new InputError(`diffusers' DiT takes square inputs only, not ${height}×${width}.`);
  // diffusers has no option for the MLP's width. A narrower one is padded with zeros.
  if (config.mlpRatio > 4)
    throw new InputError(`mlpRatio is ${config.mlpRatio}, but diffusers' DiT holds at most 4.`);
  return {
    _class_name: 'DiTTransformer2DModel',
    num_attention_heads: config.numHeads,
    attention_head_dim: config.hiddenSize / config.numHeads,
    in_channels: channels,
    out_channels: outChannels,
    num_layers: config.depth,
    dropout: config.dropout,
    sample_size: height,
    patch_size: config.patchSize,
    num_embeds_ada_norm: numLabels - 1,
    norm_eps: config.mlpNormEpsilon,
  };
}

import { InputError } from '@langevin/config';
import type { Json } from '@langevin/hub';
import * as z from 'zod';
import { count, only, readOptions } from '../config-keys.js';
import type { NetworkConfig } from './network-config.js';

/** The pipeline packs the latent into patches of this side, which the backbone does for itself. */
const PATCH_SIZE = 2;
/** The side of the latent that the pipeline draws by default. */
const SIDE = 128;

const KEYS = {
  patch_size: only(1),
  in_channels: count.multipleOf(PATCH_SIZE ** 2).default(128),
  out_channels: count.nullish(),
  num_layers: count.default(8),
  num_single_layers: count.default(48),
  attention_head_dim: count.default(128),
  num_attention_heads: count.default(48),
  joint_attention_dim: count.default(15360),
  timestep_guidance_channels: only(256),
  mlp_ratio: z.number().default(3),
  axes_dims_rope: z.array(count).default([32, 32, 32, 32]),
  rope_theta: z.number().default(2000),
  eps: z.number().default(1e-6),
};

export function readFlux2(config: Json, file: string): NetworkConfig {
  const given = readOptions(config, KEYS, file);
  if ((given.out_channels ?? given.in_channels) !== given.in_channels)
    throw new InputError(`${file}: out_channels must equal in_channels.`);
  const channels = given.in_channels / PATCH_SIZE ** 2;
  return {
    backbone: {
      type: 'flux2',
      patchSize: PATCH_SIZE,
      hiddenSize: given.num_attention_heads * given.attention_head_dim,
      numHeads: given.num_attention_heads,
      depth: given.num_layers,
      singleDepth: given.num_single_layers,
      mlpRatio: given.mlp_ratio,
      rotaryWidths: given.axes_dims_rope,
      rotaryTheta: given.rope_theta,
      normEpsilon: given.eps,
    },
    shape: [SIDE, SIDE, channels],
    outChannels: channels,
    numLabels: 0,
    condition: { sequence: given.joint_attention_dim },
  };
}

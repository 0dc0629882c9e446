import type { Json } from '@langevin/hub';
import * as z from 'zod';
import { count, off, only, readOptions } from '../config-keys.js';
import type { NetworkConfig } from './network-config.js';

/** The side of the latent of a picture of 1024×1024, which the pipeline draws by default. */
const SIDE = 128;

// diffusers makes no use of n_kv_heads, and axes_lens only limits its table of positions.
const KEYS = {
  all_patch_size: only([2]),
  all_f_patch_size: only([1]),
  in_channels: count.default(16),
  dim: count.default(3840),
  n_layers: count.default(30),
  n_refiner_layers: count.default(2),
  n_heads: count.default(30),
  norm_eps: z.number().default(1e-5),
  qk_norm: only(true),
  cap_feat_dim: count.default(2560),
  siglip_feat_dim: off,
  rope_theta: z.number().default(256),
  t_scale: only(1000),
  axes_dims: z.array(count).default([32, 48, 48]),
};

export function readZImage(config: Json, file: string): NetworkConfig {
  const given = readOptions(config, KEYS, file);
  return {
    backbone: {
      type: 'z-image',
      patchSize: given.all_patch_size[0],
      hiddenSize: given.dim,
      numHeads: given.n_heads,
      depth: given.n_layers,
      refinerDepth: given.n_refiner_layers,
      rotaryWidths: given.axes_dims,
      rotaryTheta: given.rope_theta,
      normEpsilon: given.norm_eps,
    },
    shape: [SIDE, SIDE, given.in_channels],
    outChannels: given.in_channels,
    numLabels: 0,
    condition: { sequence: given.cap_feat_dim },
  };
}

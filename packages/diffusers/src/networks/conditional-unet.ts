// UNet2DConditionModel, as far as Stable Diffusion 1 and 2 and the models distilled from them use it.
import { InputError, type UNetOptions } from '@langevin/config';
import type { Json } from '@langevin/hub';
import * as z from 'zod';
import { count, off, only, readOptions, underOurNames } from '../config-keys.js';
import type { NetworkConfig } from './network-config.js';
import { attendingLevels, UNET_KEYS, UNET_NAMES } from './unet.js';

/** diffusers takes many settings once, or once for each level. */
const sameAtEachLevel = <T>(setting: z.ZodType<T>): z.ZodType<T> =>
  z.preprocess((value) => (Array.isArray(value) && new Set(value).size === 1 ? value[0] : value), setting);

const KEYS = {
  ...UNET_KEYS,
  in_channels: count.default(4),
  out_channels: count.default(4),
  block_out_channels: z.array(count).default([320, 640, 1280, 1280]),
  down_block_types: z
    .array(only('DownBlock2D', 'CrossAttnDownBlock2D'))
    .default(['CrossAttnDownBlock2D', 'CrossAttnDownBlock2D', 'CrossAttnDownBlock2D', 'DownBlock2D']),
  up_block_types: z
    .array(only('UpBlock2D', 'CrossAttnUpBlock2D'))
    .default(['UpBlock2D', 'CrossAttnUpBlock2D', 'CrossAttnUpBlock2D', 'CrossAttnUpBlock2D']),
  mid_block_type: only('UNetMidBlock2DCrossAttn', null),
  layers_per_block: sameAtEachLevel(count.default(2)),
  cross_attention_dim: sameAtEachLevel(count.default(1280)),
  // Despite its name, the number of heads.
  attention_head_dim: z.union([count, z.array(count)]).default(8),
  use_linear_projection: z.boolean().default(false),
  time_cond_proj_dim: count.nullish(),
  act_fn: only('silu', 'swish'),
  only_cross_attention: sameAtEachLevel(only(false)),
  transformer_layers_per_block: sameAtEachLevel(only(1)),
  mid_block_scale_factor: only(1),
  resnet_out_scale_factor: only(1),
  resnet_time_scale_shift: only('default'),
  attention_type: only('default'),
  conv_in_kernel: only(3),
  conv_out_kernel: only(3),
  reverse_transformer_layers_per_block: off,
  encoder_hid_dim: off,
  encoder_hid_dim_type: off,
  num_attention_heads: off,
  dual_cross_attention: off,
  class_embed_type: off,
  num_class_embeds: off,
  class_embeddings_concat: off,
  addition_embed_type: off,
  time_embedding_act_fn: off,
  timestep_post_act: off,
};

export function readConditionalUnet(config: Json, file: string): NetworkConfig {
  if (config.addition_embed_type === 'text_time')
    throw new InputError(`${file} is the UNet of SDXL. Langevin runs Stable Diffusion 1 and 2.`);
  const given = readOptions(config, KEYS, file);
  const { block_out_channels: hiddenDims, attention_head_dim: heads } = given;
  const backbone: UNetOptions & { type: string } = {
    ...underOurNames(UNET_NAMES, given),
    type: 'unet',
    attentionLevels: attendingLevels(given, file),
    transformer: {
      heads: Array.isArray(heads) ? heads : hiddenDims.map(() => heads),
      linearProjection: given.use_linear_projection,
    },
    guidanceEmbeddingDim: given.time_cond_proj_dim ?? undefined,
    timeEmbeddingDim: given.time_embedding_dim ?? undefined,
    midBlock: given.mid_block_type !== null,
  };
  // Configs from before diffusers 0.9 say 32 where the model was trained at 64.
  const isEarly = /^0\.[0-8]\./.test(String(config._diffusers_version));
  const sides = (given.sample_size ?? [64, 64]).map((side) => (isEarly ? Math.max(64, side) : side));
  const { in_channels: inputs, out_channels: outChannels } = given;
  const inpaints = inputs === 2 * outChannels + 1;
  if (inputs !== outChannels && !inpaints) {
    throw new InputError(
      `${file}: in_channels is ${inputs}, but must be ${outChannels}, or ${2 * outChannels + 1} for inpainting.`,
    );
  }
  return {
    backbone,
    shape: [...sides, outChannels],
    outChannels,
    numLabels: 0,
    condition: {
      sequence: given.cross_attention_dim,
      ...(inpaints && { image: [...sides, outChannels + 1] }),
    },
  };
}

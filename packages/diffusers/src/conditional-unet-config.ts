// UNet2DConditionModel, as far as Stable Diffusion 1 and 2 and the models distilled from them use it.
import { InputError, type UNetOptions } from '@langevin/config';
import type { Json } from '@langevin/hub';
import * as z from 'zod';
import type { NetworkConfig } from './network-config.js';
import { count, off, only, readOptions, sampleSize } from './options.js';
import { attendingLevels } from './unet-config.js';

/** diffusers takes many settings once, or once for each level. */
const sameAtEachLevel = <T>(setting: z.ZodType<T>): z.ZodType<T> =>
  z.preprocess((value) => (Array.isArray(value) && new Set(value).size === 1 ? value[0] : value), setting);

const KEYS = {
  sample_size: sampleSize.nullish(),
  in_channels: count.default(4),
  out_channels: count.default(4),
  center_input_sample: z.boolean().default(false),
  flip_sin_to_cos: z.boolean().default(true),
  freq_shift: z.number().default(0),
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
  downsample_padding: only(1, 0),
  dropout: z.number().default(0),
  norm_num_groups: count.default(32),
  norm_eps: z.number().default(1e-5),
  time_embedding_dim: count.nullish(),
  time_cond_proj_dim: count.nullish(),
  act_fn: only('silu', 'swish'),
  only_cross_attention: sameAtEachLevel(only(false)),
  transformer_layers_per_block: sameAtEachLevel(only(1)),
  mid_block_scale_factor: only(1),
  resnet_out_scale_factor: only(1),
  resnet_time_scale_shift: only('default'),
  time_embedding_type: only('positional'),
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
  const backbone: UNetOptions = {
    type: 'unet',
    hiddenDims,
    numResBlocks: given.layers_per_block,
    attentionLevels: attendingLevels(given, file),
    transformer: {
      heads: Array.isArray(heads) ? heads : hiddenDims.map(() => heads),
      linearProjection: given.use_linear_projection,
    },
    guidanceEmbeddingDim: given.time_cond_proj_dim ?? undefined,
    dropout: given.dropout,
    timeEmbeddingDim: given.time_embedding_dim ?? undefined,
    normGroups: given.norm_num_groups,
    normEpsilon: given.norm_eps,
    centerInput: given.center_input_sample,
    cosineFirst: given.flip_sin_to_cos,
    frequencyShift: given.freq_shift,
    downsamplePadding: given.downsample_padding,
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

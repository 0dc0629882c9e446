import { attentionLevels } from '@langevin/backbones';
import { InputError, type UNetConfig, type UNetOptions, warn } from '@langevin/config';
import type { Json } from '@langevin/hub';
import * as z from 'zod';
import {
  activation,
  count,
  only,
  readOptions,
  sampleSize,
  underOurNames,
  underTheirNames,
} from '../config-keys.js';
import type { NetworkConfig, NetworkSize } from './network-config.js';

/** Those that UNet2DConditionModel has too. */
export const UNET_KEYS = {
  sample_size: sampleSize.nullish(),
  center_input_sample: z.boolean().default(false),
  time_embedding_type: only('positional'),
  time_embedding_dim: count.nullish(),
  freq_shift: z.number().default(0),
  flip_sin_to_cos: z.boolean().default(true),
  dropout: z.number().default(0),
  norm_num_groups: count.default(32),
  norm_eps: z.number().default(1e-5),
  downsample_padding: only(1, 0),
};

export const UNET_NAMES = {
  center_input_sample: 'centerInput',
  block_out_channels: 'hiddenDims',
  freq_shift: 'frequencyShift',
  flip_sin_to_cos: 'cosineFirst',
  dropout: 'dropout',
  norm_num_groups: 'normGroups',
  norm_eps: 'normEpsilon',
  downsample_padding: 'downsamplePadding',
  layers_per_block: 'numResBlocks',
};

const KEYS = {
  ...UNET_KEYS,
  in_channels: count.default(3),
  out_channels: count.default(3),
  block_out_channels: z.array(count).default([224, 448, 672, 896]),
  down_block_types: z
    .array(only('DownBlock2D', 'AttnDownBlock2D'))
    .default(['DownBlock2D', 'AttnDownBlock2D', 'AttnDownBlock2D', 'AttnDownBlock2D']),
  up_block_types: z
    .array(only('UpBlock2D', 'AttnUpBlock2D'))
    .default(['AttnUpBlock2D', 'AttnUpBlock2D', 'AttnUpBlock2D', 'UpBlock2D']),
  layers_per_block: count.default(2),
  class_embed_type: only(null),
  num_class_embeds: count.nullish(),
  act_fn: activation,
  attention_head_dim: count.nullable().default(8),
  attn_norm_num_groups: count.nullish(),
  resnet_time_scale_shift: only('default', 'scale_shift'),
  downsample_type: only('conv', 'resnet'),
  upsample_type: only('conv', 'resnet'),
  mid_block_type: only('UNetMidBlock2D', null),
  mid_block_scale_factor: z.number().default(1),
  add_attention: z.boolean().default(true),
};

/** The levels whose blocks have attention, on each way. */
export function attendingLevels(
  given: Record<'down_block_types' | 'up_block_types', string[]> & { block_out_channels: number[] },
  file: string,
): Record<'down' | 'up', number[]> {
  const levels = given.block_out_channels.length;
  if (given.down_block_types.length !== levels || given.up_block_types.length !== levels) {
    throw new InputError(
      `${file}: down_block_types and up_block_types need an entry for each of the ${levels} block_out_channels.`,
    );
  }
  const attending = (types: string[]): number[] =>
    types.flatMap((type, level) => (type.includes('Attn') ? [level] : []));
  return { down: attending(given.down_block_types), up: attending(given.up_block_types.toReversed()) };
}

export function readUnet(config: Json, file: string): NetworkConfig {
  const given = readOptions(config, KEYS, file);
  const levels = given.block_out_channels.length;
  if (!given.sample_size)
    throw new InputError(`${file} has no sample_size. Set it to the size of the model's images.`);
  const { down, up } = attendingLevels(given, file);
  const scaleShift = given.resnet_time_scale_shift === 'scale_shift';
  const hasMiddle = given.mid_block_type !== null;
  const backbone: UNetOptions & { type: string } = {
    ...underOurNames(UNET_NAMES, given),
    type: 'unet',
    attentionLevels: { down, up },
    activation: given.act_fn,
    timeEmbeddingDim: given.time_embedding_dim ?? undefined,
    attentionHeadDim: given.attention_head_dim,
    timeScaleShift: scaleShift,
    // diffusers applies these to the levels with attention only.
    residualDownsampling: given.downsample_type === 'resnet' && down.some((level) => level < levels - 1),
    residualUpsampling: given.upsample_type === 'resnet' && up.some((level) => level > 0),
    midBlock: hasMiddle,
    ...(hasMiddle && { midAttention: given.add_attention, midScaleFactor: given.mid_block_scale_factor }),
    ...(hasMiddle &&
      given.add_attention && {
        midAttentionGroups: given.attn_norm_num_groups ?? (scaleShift ? null : undefined),
      }),
  };
  return {
    backbone,
    shape: [...given.sample_size, given.in_channels],
    outChannels: given.out_channels,
    numLabels: given.num_class_embeds ?? 0,
  };
}

export function writeUnet(
  config: UNetConfig,
  { shape: [height, width, channels], outChannels, numLabels }: NetworkSize,
): Json {
  if ((config.patchSize ?? 1) > 1 || config.learnedPositions || config.pixelHeadDim) {
    throw new InputError(
      'diffusers has no UNet with patches, learned positions or a pixel head. A model exports if it is trained without --minutes, or with a --config file that holds ' +
        '{ "model": { "backbone": { "patchSize": 1, "learnedPositions": false } } }.',
    );
  }
  if (config.midPruned) throw new InputError('diffusers has no UNet2DModel with midPruned.');
  const { down, up } = attentionLevels(config, height);
  const { midAttentionGroups, normGroups, timeScaleShift } = config;
  if (midAttentionGroups === null && !timeScaleShift)
    throw new InputError('diffusers has no UNet with midAttentionGroups null but no timeScaleShift.');
  const levels = config.hiddenDims.length;
  const factor = 2 ** (levels - 1);
  if (height % factor !== 0 || width % factor !== 0) {
    warn(
      `diffusers cannot run this UNet at its size of ${height}×${width}: with ${levels} levels it needs a height and width that are multiples of ${factor}. Langevin can load the folder. For diffusers, set sample_size to such a size.`,
    );
  }
  return {
    _class_name: 'UNet2DModel',
    ...underTheirNames(UNET_NAMES, config),
    sample_size: height === width ? height : [height, width],
    in_channels: channels,
    out_channels: outChannels,
    down_block_types: down.map((attends) => (attends ? 'AttnDownBlock2D' : 'DownBlock2D')),
    up_block_types: up.map((attends) => (attends ? 'AttnUpBlock2D' : 'UpBlock2D')).reverse(),
    time_embedding_dim: config.timeEmbeddingDim,
    num_class_embeds: numLabels || null,
    act_fn: config.activation,
    attention_head_dim: config.attentionHeadDim,
    attn_norm_num_groups:
      midAttentionGroups === undefined && timeScaleShift ? normGroups : (midAttentionGroups ?? null),
    resnet_time_scale_shift: timeScaleShift ? 'scale_shift' : 'default',
    downsample_type: config.residualDownsampling ? 'resnet' : 'conv',
    upsample_type: config.residualUpsampling ? 'resnet' : 'conv',
    mid_block_type: config.midBlock ? 'UNetMidBlock2D' : null,
    mid_block_scale_factor: config.midScaleFactor,
    add_attention: config.midAttention,
  };
}

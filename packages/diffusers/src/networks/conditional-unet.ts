// UNet2DConditionModel, as far as Stable Diffusion 1, 2 and XL and the models distilled from them use it.
import { InputError, type UNetOptions } from '@langevin/config';
import type { Json } from '@langevin/hub';
import * as z from 'zod';
import { count, off, only, readOptions, underOurNames } from '../config-keys.js';
import type { NetworkConfig } from './network-config.js';
import { attendingLevels, UNET_KEYS, UNET_NAMES } from './unet.js';

/** diffusers takes many settings once, or once for each level. */
const sameAtEachLevel = <T>(setting: z.ZodType<T>): z.ZodType<T> =>
  z.preprocess((value) => (Array.isArray(value) && new Set(value).size === 1 ? value[0] : value), setting);

/** One for all levels, or for each level one for all its blocks or a list. */
const depth = z.int().min(0);
const depthsByLevel = z.array(z.union([depth, z.array(depth)]));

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
  mid_block_type: only('UNetMidBlock2DCrossAttn', 'UNetMidBlock2D', null),
  layers_per_block: sameAtEachLevel(count.default(2)),
  cross_attention_dim: sameAtEachLevel(count.default(1280)),
  // Despite its name, the number of heads.
  attention_head_dim: z.union([count, z.array(count)]).default(8),
  use_linear_projection: z.boolean().default(false),
  time_cond_proj_dim: count.nullish(),
  act_fn: only('silu', 'swish'),
  only_cross_attention: sameAtEachLevel(only(false)),
  transformer_layers_per_block: z.union([depth, depthsByLevel]).default(1),
  reverse_transformer_layers_per_block: depthsByLevel.nullish(),
  addition_embed_type: only(null, 'text_time'),
  addition_time_embed_dim: count.nullish(),
  projection_class_embeddings_input_dim: count.nullish(),
  mid_block_scale_factor: only(1),
  resnet_out_scale_factor: only(1),
  resnet_time_scale_shift: only('default'),
  attention_type: only('default'),
  conv_in_kernel: only(3),
  conv_out_kernel: only(3),
  encoder_hid_dim: off,
  encoder_hid_dim_type: off,
  num_attention_heads: off,
  dual_cross_attention: off,
  class_embed_type: off,
  num_class_embeds: off,
  class_embeddings_concat: off,
  time_embedding_act_fn: off,
  timestep_post_act: off,
};

type Given = z.output<z.ZodObject<typeof KEYS>>;
type Depths = NonNullable<UNetOptions['transformer']>['depths'];

/** The depth of every transformer, unless all are 1. */
function readDepths(given: Given, attending: Record<'down' | 'up', number[]>, file: string): Depths {
  const { block_out_channels: widths, layers_per_block: blocks, transformer_layers_per_block: all } = given;
  const downward = Array.isArray(all) ? all : widths.map(() => all);
  const reverse = given.reverse_transformer_layers_per_block;
  const depthsOn = (way: 'down' | 'up', key: string, levels: typeof downward, length: number): number[][] =>
    widths.map((_, level) => {
      // diffusers never reads the entry of a level without attention, and SSD-1B's is too short.
      const entry = attending[way].includes(level) ? levels[level] : 1;
      if (typeof entry === 'number') return new Array<number>(length).fill(entry);
      if (entry?.length >= length) return entry.slice(0, length);
      throw new InputError(
        `${file}: ${key} needs a number, or a list of ${length}, for each of the ${widths.length} levels.`,
      );
    });
  const depths = {
    down: depthsOn('down', 'transformer_layers_per_block', downward, blocks),
    middle: [downward.at(-1)].flat()[0] ?? 1,
    up: depthsOn('up', 'reverse_transformer_layers_per_block', reverse?.toReversed() ?? downward, blocks + 1),
  };
  return Object.values(depths)
    .flat(2)
    .some((each) => each !== 1)
    ? depths
    : undefined;
}

/** What SDXL adds to the time's embedding: the pooled text and the sinusoids of the picture's size, as one vector. */
function readAddition(given: Given, file: string): { vector: number; sizeWidth: number } | undefined {
  if (!given.addition_embed_type) return undefined;
  const { projection_class_embeddings_input_dim: vector, addition_time_embed_dim: sizeWidth } = given;
  if (vector && sizeWidth) return { vector, sizeWidth };
  throw new InputError(
    `${file}: addition_embed_type is "text_time", as in SDXL, which needs addition_time_embed_dim and projection_class_embeddings_input_dim.`,
  );
}

export function readConditionalUnet(config: Json, file: string): NetworkConfig {
  const given = readOptions(config, KEYS, file);
  const { block_out_channels: hiddenDims, attention_head_dim: heads } = given;
  const attentionLevels = attendingLevels(given, file);
  const depths = readDepths(given, attentionLevels, file);
  const addition = readAddition(given, file);
  const backbone: UNetOptions & { type: string } = {
    ...underOurNames(UNET_NAMES, given),
    type: 'unet',
    attentionLevels,
    transformer: {
      heads: Array.isArray(heads) ? heads : hiddenDims.map(() => heads),
      linearProjection: given.use_linear_projection,
      ...(depths && { depths }),
    },
    guidanceEmbeddingDim: given.time_cond_proj_dim ?? undefined,
    timeEmbeddingDim: given.time_embedding_dim ?? undefined,
    midBlock: given.mid_block_type !== null,
    ...(given.mid_block_type === 'UNetMidBlock2D' && { midPruned: true }),
    ...(addition && { alignedSequences: true, flagsDropped: false }),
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
    ...(addition && { sizeWidth: addition.sizeWidth }),
    condition: {
      sequence: given.cross_attention_dim,
      ...(addition && { vector: addition.vector }),
      ...(inpaints && { image: [...sides, outChannels + 1] }),
    },
  };
}

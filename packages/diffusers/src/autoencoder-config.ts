import { type AutoencoderConfig, type AutoencoderOptions, InputError } from '@langevin/config';
import type { Json } from '@langevin/hub';
import * as z from 'zod';
import { activation, count, expectClass, only, readOptions, sampleSize } from './options.js';

const KEYS = {
  sample_size: sampleSize.default([32, 32]),
  in_channels: count.default(3),
  out_channels: count.default(3),
  latent_channels: count.default(4),
  block_out_channels: z.array(count).default([64]),
  down_block_types: z.array(only('DownEncoderBlock2D')).default(['DownEncoderBlock2D']),
  up_block_types: z.array(only('UpDecoderBlock2D')).default(['UpDecoderBlock2D']),
  layers_per_block: count.default(1),
  norm_num_groups: count.default(32),
  act_fn: activation,
  mid_block_add_attention: z.boolean().default(true),
  use_quant_conv: z.boolean().default(true),
  use_post_quant_conv: z.boolean().default(true),
  scaling_factor: z.number().default(0.18215),
  shift_factor: z.number().nullish(),
};

export function readAutoencoder(
  config: Json,
  file: string,
): AutoencoderOptions & { encoder: { hiddenDims: number[]; latentDim: number } } {
  expectClass(config, ['AutoencoderKL'], file);
  const given = readOptions(config, KEYS, ['force_upcast'], file);
  const levels = given.block_out_channels.length;
  if (given.in_channels !== given.out_channels)
    throw new InputError(`${file}: out_channels must equal in_channels.`);
  if (given.down_block_types.length !== levels || given.up_block_types.length !== levels) {
    throw new InputError(
      `${file}: down_block_types and up_block_types need an entry for each of the ${levels} block_out_channels.`,
    );
  }
  return {
    inputShape: [...given.sample_size, given.in_channels],
    encoder: {
      hiddenDims: given.block_out_channels,
      latentDim: given.latent_channels,
      numResBlocks: given.layers_per_block,
      activation: given.act_fn,
      normGroups: given.norm_num_groups,
      midAttention: given.mid_block_add_attention,
      latentConv: given.use_quant_conv,
    },
    decoder: { latentConv: given.use_post_quant_conv },
    latentScaleFactor: given.scaling_factor,
    latentShiftFactor: given.shift_factor ?? 0,
  };
}

export function writeAutoencoder({
  inputShape: [height, width, channels],
  encoder,
  decoder,
  latentScaleFactor,
  latentShiftFactor,
}: AutoencoderConfig): Json {
  if (String(decoder.hiddenDims) !== String(encoder.hiddenDims.toReversed())) {
    throw new InputError("diffusers' AutoencoderKL needs decoder.hiddenDims to be the encoder's, reversed.");
  }
  return {
    _class_name: 'AutoencoderKL',
    sample_size: height === width ? height : [height, width],
    in_channels: channels,
    out_channels: channels,
    latent_channels: encoder.latentDim,
    block_out_channels: encoder.hiddenDims,
    down_block_types: encoder.hiddenDims.map(() => 'DownEncoderBlock2D'),
    up_block_types: encoder.hiddenDims.map(() => 'UpDecoderBlock2D'),
    layers_per_block: encoder.numResBlocks,
    norm_num_groups: encoder.normGroups,
    act_fn: encoder.activation,
    mid_block_add_attention: encoder.midAttention,
    use_quant_conv: encoder.latentConv,
    use_post_quant_conv: decoder.latentConv,
    scaling_factor: latentScaleFactor ?? 1,
    shift_factor: latentShiftFactor || null,
  };
}

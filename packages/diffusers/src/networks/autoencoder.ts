import { type AutoencoderConfig, type AutoencoderOptions, InputError } from '@langevin/config';
import type { Json } from '@langevin/hub';
import * as z from 'zod';
import { activation, count, expectClass, only, readOptions, sampleSize } from '../config-keys.js';

const KEYS = {
  sample_size: sampleSize.nullish(),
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

/** Where AutoencoderKLFlux2 has other keys or defaults. */
const FLUX2_KEYS = {
  ...KEYS,
  latent_channels: count.default(32),
  block_out_channels: z.array(count).default([128, 256, 512, 512]),
  decoder_block_out_channels: z.array(count).nullish(),
  down_block_types: KEYS.down_block_types.unwrap().default(new Array(4).fill('DownEncoderBlock2D')),
  up_block_types: KEYS.up_block_types.unwrap().default(new Array(4).fill('UpDecoderBlock2D')),
  layers_per_block: count.default(2),
  batch_norm_eps: z.number().default(1e-4),
  patch_size: only([2, 2]),
};

const widths = z.array(count).default([64, 64, 64, 64]);

const TINY_KEYS = {
  in_channels: only(3),
  out_channels: only(3),
  latent_channels: count.default(4),
  encoder_block_out_channels: widths,
  decoder_block_out_channels: widths,
  num_encoder_blocks: z.array(count).default([1, 3, 3, 3]),
  num_decoder_blocks: z.array(count).default([3, 3, 3, 1]),
  act_fn: only('relu'),
  upsample_fn: only('nearest'),
  upsampling_scaling_factor: only(2),
  scaling_factor: z.number().default(1),
  shift_factor: z.number().nullish(),
};

type ReadAutoencoder = AutoencoderOptions & { encoder: { hiddenDims: number[]; latentDim: number } };

function readTinyAutoencoder(config: Json, file: string): ReadAutoencoder {
  const given = readOptions(config, TINY_KEYS, file);
  // It has no size of its own.
  const side = 64 * 2 ** (given.encoder_block_out_channels.length - 1);
  return {
    inputShape: [side, side, 3],
    encoder: {
      hiddenDims: given.encoder_block_out_channels,
      latentDim: given.latent_channels,
      tinyBlocks: { encoder: given.num_encoder_blocks, decoder: given.num_decoder_blocks },
    },
    decoder: { hiddenDims: given.decoder_block_out_channels },
    latentScaleFactor: given.scaling_factor,
    latentShiftFactor: given.shift_factor ?? 0,
  };
}

export function readAutoencoder(config: Json, file: string): ReadAutoencoder {
  const kind = expectClass(config, ['AutoencoderKL', 'AutoencoderKLFlux2', 'AutoencoderTiny'], file);
  if (kind === 'AutoencoderTiny') return readTinyAutoencoder(config, file);
  const flux2 = kind === 'AutoencoderKLFlux2' ? readOptions(config, FLUX2_KEYS, file) : undefined;
  const given = flux2 ?? readOptions(config, KEYS, file);
  const levels = given.block_out_channels.length;
  if (given.in_channels !== given.out_channels)
    throw new InputError(`${file}: out_channels must equal in_channels.`);
  if (given.down_block_types.length !== levels || given.up_block_types.length !== levels) {
    throw new InputError(
      `${file}: down_block_types and up_block_types need an entry for each of the ${levels} block_out_channels.`,
    );
  }
  return {
    inputShape: [...(given.sample_size ?? [32, 32]), given.in_channels],
    encoder: {
      hiddenDims: given.block_out_channels,
      latentDim: given.latent_channels,
      numResBlocks: given.layers_per_block,
      activation: given.act_fn,
      normGroups: given.norm_num_groups,
      midAttention: given.mid_block_add_attention,
      latentConv: given.use_quant_conv,
      ...(flux2 && { patchSize: flux2.patch_size[0], patchNormEpsilon: flux2.batch_norm_eps }),
    },
    decoder: {
      latentConv: given.use_post_quant_conv,
      hiddenDims: flux2?.decoder_block_out_channels?.toReversed(),
    },
    // FLUX.2's statistics take the place of both.
    latentScaleFactor: flux2 ? 1 : given.scaling_factor,
    latentShiftFactor: flux2 ? 0 : (given.shift_factor ?? 0),
  };
}

export function writeAutoencoder({
  inputShape: [height, width, channels],
  encoder,
  decoder,
  latentScaleFactor,
  latentShiftFactor,
}: AutoencoderConfig): Json {
  if (encoder.plainBlocks) throw new InputError('diffusers has no autoencoder with encoder.plainBlocks.');
  if (encoder.patchNormEpsilon !== undefined)
    throw new InputError("FLUX.2's autoencoder is not exported. Use the folder that it came from.");
  if (encoder.tinyBlocks) {
    return {
      _class_name: 'AutoencoderTiny',
      in_channels: channels,
      out_channels: channels,
      latent_channels: encoder.latentDim,
      encoder_block_out_channels: encoder.hiddenDims,
      decoder_block_out_channels: decoder.hiddenDims,
      num_encoder_blocks: encoder.tinyBlocks.encoder,
      num_decoder_blocks: encoder.tinyBlocks.decoder,
      scaling_factor: latentScaleFactor ?? 1,
      shift_factor: latentShiftFactor,
    };
  }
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

// ControlNetModel. Most of its keys are those of the UNet that it was copied from.
import { type ConditionConfig, InputError, parseConfig, type UNetConfig, unetSchema } from '@langevin/config';
import type { Json } from '@langevin/hub';
import * as z from 'zod';
import { count, expectClass, only, readOptions } from '../config-keys.js';
import { readConditionalUnet } from '../networks/conditional-unet.js';

export interface ControlNetConfig {
  unet: UNetConfig;
  latentChannels: number;
  condition: ConditionConfig;
  /** The picture's channels, and then those of each level on its way to the latents' size. */
  hintWidths: readonly number[];
  readsBgr: boolean;
  /** It adds only each channel's mean, and leaves alone what guidance moves away from. */
  poolsGlobally: boolean;
  /** Its heads and the groups of its norms are not known, and are those of the UNet that it steers. */
  followsUnet?: boolean;
}

const KEYS = {
  in_channels: count.default(4),
  down_block_types: z.array(z.string()).optional(),
  mid_block_type: only('UNetMidBlock2DCrossAttn', 'UNetMidBlock2D'),
  conditioning_channels: count.default(3),
  conditioning_embedding_out_channels: z.array(count).min(1).default([16, 32, 96, 256]),
  controlnet_conditioning_channel_order: only('rgb', 'bgr'),
  global_pool_conditions: z.boolean().default(false),
};

export function refuseUnion(name: string): never {
  throw new InputError(
    `${name} is a union ControlNet, which Langevin does not support. Use a ControlNet for one kind of picture.`,
  );
}

export function readControlNet(config: Json, file: string): ControlNetConfig {
  // The published union models call themselves ControlNetModel.
  if (config._class_name === 'ControlNetUnionModel' || config.num_control_type) refuseUnion(file);
  expectClass(config, ['ControlNetModel'], file);
  const given = readOptions(config, KEYS, file);
  const { backbone, condition = {} } = readConditionalUnet(
    {
      ...config,
      out_channels: given.in_channels,
      up_block_types: given.down_block_types?.map(() => 'UpBlock2D'),
      attention_head_dim: config.num_attention_heads ?? config.attention_head_dim,
      num_attention_heads: null,
      // Early configs kept these keys of the UNet, which a ControlNet does not read.
      center_input_sample: false,
      time_cond_proj_dim: null,
    },
    file,
  );
  return {
    unet: parseConfig(unetSchema, backbone, file),
    latentChannels: given.in_channels,
    condition,
    hintWidths: [given.conditioning_channels, ...given.conditioning_embedding_out_channels],
    readsBgr: given.controlnet_conditioning_channel_order === 'bgr',
    poolsGlobally: given.global_pool_conditions,
  };
}

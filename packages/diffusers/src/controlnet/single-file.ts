// A ControlNet in one file, under diffusers' names or the original ones. Its shapes stand in for a config.
import { InputError } from '@langevin/config';
import { type ModelFile, readModelFile, WeightFiles, withScales } from '@langevin/hub';
import { Shapes, wayDownConfig } from '../single-file/configs.js';
import { unetRulesOfOriginal } from '../single-file/original-names.js';
import { underDiffusersNames } from '../single-file/original-tensors.js';
import { type ControlNetConfig, readControlNet, refuseUnion } from './config.js';

const PREFIX = 'control_model.';

const OTHER_KINDS: readonly (readonly [tensor: RegExp, what: string])[] = [
  [/^lora_controlnet$/, 'a Control-LoRA'],
  [/^lllite_/, 'a ControlNet-LLLite'],
  [/^(adapter\.)?body\.\d/, 'a T2I-Adapter'],
  [/^(image_proj|ip_adapter)\./, 'an IP-Adapter'],
  [/^difference$/, "a ControlNet's difference from its UNet"],
  [/^(controlnet_blocks|control_layers)\./, 'a ControlNet for a transformer'],
];

export async function readControlNetFile(
  file: ModelFile,
): Promise<{ config: ControlNetConfig; files: WeightFiles }> {
  const { name } = file;
  const stored = [...(await readModelFile(file)).tensors];
  const other = OTHER_KINDS.find(([pattern]) => stored.some(([key]) => pattern.test(key)));
  if (other)
    throw new InputError(
      `${name} is ${other[1]}, which Langevin does not support. Use a whole ControlNet for Stable Diffusion or SDXL.`,
    );
  // The first releases hold all of Stable Diffusion beside the ControlNet.
  const prefixed = stored.filter(([key]) => key.startsWith(PREFIX));
  const own = withScales(
    prefixed.length > 0 ? prefixed.map(([key, tensor]) => [key.slice(PREFIX.length), tensor]) : stored,
    name,
  );
  const tensors = underDiffusersNames(own, unetRulesOfOriginal([...own.keys()]), name);
  const shapes = new Shapes(tensors, name);
  if (shapes.find(/^(task_embedding|control_add_embedding)/)) refuseUnion(name);
  const first = shapes.find('controlnet_cond_embedding.conv_in.weight');
  if (!first) throw new InputError(`${name} is not a ControlNet for Stable Diffusion or SDXL.`);
  const halving = shapes.entries('controlnet_cond_embedding.blocks').filter((_, index) => index % 2 === 1);
  const config = readControlNet(
    {
      ...wayDownConfig(shapes),
      conditioning_channels: first[1],
      conditioning_embedding_out_channels: [
        first[0],
        ...halving.map((block) => shapes.of(`${block}.weight`)[0]),
      ],
      // Only its name tells the one published ControlNet that pools.
      global_pool_conditions: /shuffle[^\\/]*$/i.test(name),
      // No shape shows these. The model that it steers has them.
      attention_head_dim: 1,
      norm_num_groups: 1,
      addition_time_embed_dim: 1,
    },
    name,
  );
  return { config: { ...config, followsUnet: true }, files: new WeightFiles(name, tensors) };
}

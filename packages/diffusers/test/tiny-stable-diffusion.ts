// The files of a tiny random Stable Diffusion pipeline and of a TAESD and a ControlNet for it, made without Python.
import { buildBackbone, buildControlNet } from '@langevin/backbones';
import { randomKey, splitKey } from '@langevin/backend';
import { unetSchema } from '@langevin/config';
import { toDiffusers } from '@langevin/diffusers';
import { writeSafetensors } from '@langevin/files';
import { torchShape } from '@langevin/hub';
import { Autoencoder } from '@langevin/models';
import { tinyEncoder } from '../../text/test/tiny.js';

export const json = (value) => new TextEncoder().encode(JSON.stringify(value));

async function autoencoderFiles(encoder) {
  const autoencoder = new Autoencoder({
    inputShape: [8, 8, 3],
    encoder: { hiddenDims: [4, 4], ...encoder },
    latentScaleFactor: 1,
  });
  return toDiffusers(autoencoder).finally(() => autoencoder.dispose());
}

export const tinyTaesd = () => autoencoderFiles({ tinyBlocks: { encoder: [1, 1], decoder: [1, 1] } });

const UNET = {
  type: 'unet',
  hiddenDims: [8],
  attentionLevels: { down: [0], up: [0] },
  transformer: { heads: [2] },
};
const CONTEXT = { inputShape: [4, 4, 4], outChannels: 4, numLabels: 0, condition: { sequence: 8 } };
const WAY_DOWN = {
  block_out_channels: [8],
  layers_per_block: 1,
  norm_num_groups: 4,
  cross_attention_dim: 8,
  attention_head_dim: 2,
  down_block_types: ['CrossAttnDownBlock2D'],
};

export function randomWeights({ parameters }, dtype = undefined) {
  const tensors = parameters.map((each) => [
    each.name,
    { shape: torchShape(each), values: each.initializer(splitKey(randomKey(0), each.name), each.size) },
  ]);
  return writeSafetensors(Object.fromEntries(tensors), { dtype });
}

export function tinyControlNet() {
  const config = { _class_name: 'ControlNetModel', ...WAY_DOWN, conditioning_embedding_out_channels: [4, 4] };
  return new Map([
    ['config.json', json(config)],
    [
      'diffusion_pytorch_model.safetensors',
      randomWeights(buildControlNet(unetSchema.parse(UNET), CONTEXT, [3, 4, 4])),
    ],
  ]);
}

export async function tinyStableDiffusion({ dtype = undefined } = {}) {
  const unet = {
    _class_name: 'UNet2DConditionModel',
    sample_size: 4,
    ...WAY_DOWN,
    up_block_types: ['CrossAttnUpBlock2D'],
  };
  const scheduler = { _class_name: 'PNDMScheduler', skip_prk_steps: true };
  return new Map([
    [
      'model_index.json',
      json({ _class_name: 'StableDiffusionPipeline', vae: ['diffusers', 'AutoencoderKL'] }),
    ],
    ['scheduler/scheduler_config.json', json(scheduler)],
    ['unet/config.json', json(unet)],
    ['unet/diffusion_pytorch_model.safetensors', randomWeights(buildBackbone(UNET, CONTEXT), dtype)],
    ...[...(await autoencoderFiles({}))].map(([path, bytes]) => [`vae/${path}`, bytes]),
    ...[...tinyEncoder('clip', { dtype })].map(([path, bytes]) => [
      `${/^(config|model)\./.test(path) ? 'text_encoder' : 'tokenizer'}/${path}`,
      bytes,
    ]),
  ]);
}

import { useBackend } from '@langevin/backend';
import { valueAndGradients } from '@langevin/backend/autodiff';
import { wasm } from '@langevin/backend-wasm';
import { loadAutoencoder, loadDiffusers } from '@langevin/diffusers/node';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import { DIT, reference, relativeError, UNET, VAE } from './reference.js';

const { folderOf, run, expected } = reference();

const times = [3, 871];
const unet = (config, rest = {}) => ({
  kind: 'network',
  class: 'UNet2DModel',
  config: { ...UNET, ...config },
  shape: [2, 3, 8, 8],
  times,
  ...rest,
});
const dit = (config, rest = {}) => ({
  kind: 'network',
  class: 'DiTTransformer2DModel',
  config: { ...DIT, ...config },
  vae: VAE,
  shape: [2, 4, 4, 4],
  times,
  labels: [7, 1000],
  ...rest,
});
const attending = {
  down_block_types: ['AttnDownBlock2D', 'DownBlock2D'],
  up_block_types: ['AttnUpBlock2D', 'AttnUpBlock2D'],
};

const NETWORKS = {
  'a plain UNet': unet({}),
  'the CIFAR-10 options': unet({
    attention_head_dim: null,
    downsample_padding: 0,
    flip_sin_to_cos: false,
    freq_shift: 1,
    norm_eps: 1e-6,
    layers_per_block: 2,
  }),
  'classes, GELU and a non-square size': unet(
    { num_class_embeds: 5, act_fn: 'gelu', sample_size: [4, 8], time_embedding_dim: 11 },
    { shape: [2, 3, 4, 8], labels: [4, 0] },
  ),
  'odd widths, ReLU and heads that do not divide': unet({
    block_out_channels: [9, 15],
    norm_num_groups: 3,
    attention_head_dim: 4,
    act_fn: 'relu',
    out_channels: 6,
  }),
  'scale and shift': unet({
    resnet_time_scale_shift: 'scale_shift',
    center_input_sample: true,
    norm_eps: 0.01,
  }),
  'scale and shift with a middle norm': unet({
    resnet_time_scale_shift: 'scale_shift',
    attn_norm_num_groups: 2,
    mid_block_scale_factor: 2,
  }),
  'residual resampling and uneven attention': unet({
    ...attending,
    downsample_type: 'resnet',
    upsample_type: 'resnet',
    add_attention: false,
  }),
  'no middle block': unet({ mid_block_type: null, dropout: 0.3 }),
  'float16 shards': unet({}, { dtype: 'float16', save: { variant: 'fp16', max_shard_size: '20KB' } }),
  bfloat16: unet({}, { dtype: 'bfloat16' }),
  'a DiT': dit({}),
  'a DiT at another size': dit({ out_channels: 4, norm_eps: 0.01 }, { shape: [2, 4, 6, 6] }),
};
const AUTOENCODERS = {
  'an autoencoder': { kind: 'autoencoder', config: VAE, shape: [2, 3, 8, 8] },
  'a bare autoencoder': {
    kind: 'autoencoder',
    config: {
      ...VAE,
      layers_per_block: 2,
      act_fn: 'gelu',
      mid_block_add_attention: false,
      use_quant_conv: false,
      use_post_quant_conv: false,
      latent_channels: 3,
    },
    shape: [1, 3, 4, 6],
  },
};

beforeAll(async () => {
  await useBackend(wasm());
  run({ ...NETWORKS, ...AUTOENCODERS });
});

function expectAgreement(name, { parameters, tensors }, compute) {
  expect(relativeError(compute(), expected(name, 'output'))).toBeLessThan(1e-4);
  const { gradients } = valueAndGradients(() => tf.mul(compute(), expected(name, 'upstream')), tensors);
  for (const [index, { name: key, shape }] of parameters.entries()) {
    const order =
      shape.length === 4
        ? [3, 2, 0, 1]
        : shape.length === 2 && !/class_embed/.test(key)
          ? [1, 0]
          : shape.map((_, axis) => axis);
    // Some true gradients are 0, such as that of a key's bias, and then both sides hold only rounding.
    expect(relativeError(tf.transpose(gradients[index], order), expected(name, key), 0.05), key).toBeLessThan(
      1e-3,
    );
  }
}

test.each(Object.keys(NETWORKS))('%s agrees in output and gradients', async (name) => {
  const model = await loadDiffusers(folderOf(name));
  expectAgreement(name, model.network.weights, () =>
    model.predict(expected(name, 'x'), times, NETWORKS[name].labels),
  );
});

test.each(Object.keys(AUTOENCODERS))('%s agrees in output and gradients', async (name) => {
  const autoencoder = await loadAutoencoder(folderOf(name));
  const encode = () => autoencoder.encode(expected(name, 'x'));
  expect(relativeError(encode().logVariance, expected(name, 'logVariance'))).toBeLessThan(1e-4);
  expectAgreement(name, autoencoder.module.weights, () => {
    const { mean, logVariance } = encode();
    return autoencoder.decode(tf.add(mean, tf.exp(tf.mul(logVariance, 0.5))));
  });
});

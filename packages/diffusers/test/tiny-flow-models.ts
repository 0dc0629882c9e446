// The files of tiny random pipelines of FLUX.2 klein and Z-Image, made without Python.
import { buildAutoencoder, buildBackbone, initializers } from '@langevin/backbones';
import { autoencoderSchema } from '@langevin/config';
import { tinyEncoder } from '../../text/test/tiny.js';
import { json, randomWeights } from './tiny-stable-diffusion.js';

const WEIGHTS = 'diffusion_pytorch_model.safetensors';
const LEVELS = [4, 4, 4, 4];

function pipeline({ index, network, backbone, textWidth, layers, vae, encoder = {} }) {
  const context = { inputShape: [4, 4, 2], outChannels: 2, numLabels: 0, condition: { sequence: textWidth } };
  // A new network puts out zeros.
  const parameters = buildBackbone(backbone, context).parameters.map((each) =>
    each.shape.length > 1 ? { ...each, initializer: initializers.normal(each.shape[0] ** -0.5) } : each,
  );
  const halves = { hiddenDims: LEVELS, latentDim: 2, normGroups: 2, midAttention: false, ...encoder };
  const autoencoder = buildAutoencoder(autoencoderSchema.parse({ inputShape: [16, 16, 3], encoder: halves }));
  const vaeConfig = {
    _class_name: vae,
    block_out_channels: LEVELS,
    down_block_types: LEVELS.map(() => 'DownEncoderBlock2D'),
    up_block_types: LEVELS.map(() => 'UpDecoderBlock2D'),
    latent_channels: 2,
    layers_per_block: 1,
    norm_num_groups: 2,
    mid_block_add_attention: false,
  };
  return new Map([
    ['model_index.json', json({ ...index, vae: ['diffusers', vae] })],
    ['scheduler/scheduler_config.json', json({ _class_name: 'FlowMatchEulerDiscreteScheduler', shift: 3 })],
    ['transformer/config.json', json(network)],
    [`transformer/${WEIGHTS}`, randomWeights({ parameters })],
    ['vae/config.json', json(vaeConfig)],
    [`vae/${WEIGHTS}`, randomWeights(autoencoder)],
    ...[...tinyEncoder('qwen3', { config: { num_hidden_layers: layers } })].map(([path, bytes]) => [
      `${/^(config|model)\./.test(path) ? 'text_encoder' : 'tokenizer'}/${path}`,
      bytes,
    ]),
  ]);
}

export const tinyKlein = ({ heads = 1, headWidth = 8 } = {}) =>
  pipeline({
    index: { _class_name: 'Flux2KleinPipeline', is_distilled: true },
    network: {
      _class_name: 'Flux2Transformer2DModel',
      in_channels: 8,
      num_layers: 1,
      num_single_layers: 1,
      num_attention_heads: heads,
      attention_head_dim: headWidth,
      joint_attention_dim: 24,
      axes_dims_rope: new Array(4).fill(headWidth / 4),
    },
    backbone: { type: 'flux2', hiddenSize: heads * headWidth, numHeads: heads, depth: 1, singleDepth: 1 },
    textWidth: 24,
    layers: 28,
    vae: 'AutoencoderKLFlux2',
    encoder: { patchSize: 2, patchNormEpsilon: 1e-4 },
  });

export const tinyZImage = ({ heads = 1, headWidth = 8 } = {}) =>
  pipeline({
    index: { _class_name: 'ZImagePipeline' },
    network: {
      _class_name: 'ZImageTransformer2DModel',
      in_channels: 2,
      dim: heads * headWidth,
      n_layers: 1,
      n_refiner_layers: 1,
      n_heads: heads,
      cap_feat_dim: 8,
      axes_dims: [headWidth / 2, headWidth / 4, headWidth / 4],
    },
    backbone: { type: 'z-image', hiddenSize: heads * headWidth, numHeads: heads, depth: 1 },
    textWidth: 8,
    layers: 2,
    vae: 'AutoencoderKL',
  });

// The names of each network in its original code. Those with levels depend on the network, which its names show.
import { fused, indicesUnder, type Rule } from './renaming.js';

type Names = readonly string[];

const has = (names: Names, prefix: string): boolean =>
  names.some((name) => `${name}.`.startsWith(`${prefix}.`));

const UNET_RESNET: Rule[] = [
  ['norm1', 'in_layers.0'],
  ['conv1', 'in_layers.2'],
  ['time_emb_proj', 'emb_layers.1'],
  ['norm2', 'out_layers.0'],
  ['conv2', 'out_layers.3'],
  ['conv_shortcut', 'skip_connection'],
];

const OUTSIDE_LEVELS: Rule[] = [
  ['time_embedding.linear_1', 'time_embed.0'],
  ['time_embedding.linear_2', 'time_embed.2'],
  ['add_embedding.linear_1', 'label_emb.0.0'],
  ['add_embedding.linear_2', 'label_emb.0.2'],
  ['conv_in', 'input_blocks.0.0'],
  ['mid_block.resnets.0', 'middle_block.0', UNET_RESNET],
  ['mid_block.attentions.0', 'middle_block.1'],
  ['mid_block.resnets.1', 'middle_block.2', UNET_RESNET],
  ['conv_norm_out', 'out.0'],
  ['conv_out', 'out.2'],
  // A ControlNet has the UNet's first half, and these.
  ['controlnet_cond_embedding.conv_in', 'input_hint_block.0'],
  ['controlnet_down_blocks.#', 'zero_convs.#.0'],
  ['controlnet_mid_block', 'middle_block_out.0'],
];

/** An activation follows each convolution, so they have the even places. */
const hintRules = (blocks: number): Rule[] =>
  Array.from({ length: blocks + 1 }, (_, at) => [
    `controlnet_cond_embedding.${at < blocks ? `blocks.${at}` : 'conv_out'}`,
    `input_hint_block.${2 * at + 2}`,
  ]);

const layerRules = (level: string, layer: number, block: string): Rule[] => [
  [`${level}.resnets.${layer}`, `${block}.0`, UNET_RESNET],
  [`${level}.attentions.${layer}`, `${block}.1`],
];

/** For a UNet or a ControlNet of Stable Diffusion or SDXL, given diffusers' names of all its tensors or layers. */
export function unetRules(names: Names): Rule[] {
  const rules = [
    ...OUTSIDE_LEVELS,
    ...hintRules(indicesUnder(names, 'controlnet_cond_embedding.blocks').length),
  ];
  let block = 1;
  for (const level of indicesUnder(names, 'down_blocks').map((at) => `down_blocks.${at}`)) {
    for (const layer of indicesUnder(names, `${level}.resnets`))
      rules.push(...layerRules(level, layer, `input_blocks.${block++}`));
    rules.push([`${level}.downsamplers.0.conv`, `input_blocks.${block++}.0.op`]);
  }
  block = 0;
  for (const level of indicesUnder(names, 'up_blocks').map((at) => `up_blocks.${at}`)) {
    for (const layer of indicesUnder(names, `${level}.resnets`))
      rules.push(...layerRules(level, layer, `output_blocks.${block++}`));
    const place = has(names, `${level}.attentions`) ? 2 : 1;
    rules.push([`${level}.upsamplers.0.conv`, `output_blocks.${block - 1}.${place}.conv`]);
  }
  return rules;
}

/** The same, given the original names. A resampler ends a level. Pruned forks leave gaps in the blocks' numbers. */
export function unetRulesOfOriginal(names: Names): Rule[] {
  const rules = [...OUTSIDE_LEVELS, ...hintRules(indicesUnder(names, 'input_hint_block').length - 2)];
  for (const [side, list, resamplers] of [
    ['down', 'input_blocks', ['0.op']],
    ['up', 'output_blocks', ['1.conv', '2.conv']],
  ] as const) {
    let [level, layer] = [0, 0];
    for (const block of indicesUnder(names, list).map((at) => `${list}.${at}`)) {
      if (has(names, `${block}.0.in_layers`))
        rules.push(...layerRules(`${side}_blocks.${level}`, layer++, block));
      const resampler = resamplers.find((place) => has(names, `${block}.${place}`));
      if (!resampler) continue;
      rules.push([`${side}_blocks.${level++}.${side}samplers.0.conv`, `${block}.${resampler}`]);
      layer = 0;
    }
  }
  return rules;
}

const AUTOENCODER_RESNET: Rule[] = [['conv_shortcut', 'nin_shortcut']];

const AUTOENCODER_HALF: Rule[] = [
  ['conv_norm_out', 'norm_out'],
  ['mid_block.resnets.0', 'mid.block_1'],
  ['mid_block.resnets.1', 'mid.block_2'],
  [
    'mid_block.attentions.0',
    'mid.attn_1',
    [
      ['group_norm', 'norm'],
      ['to_q', 'q'],
      ['to_k', 'k'],
      ['to_v', 'v'],
      ['to_out.0', 'proj_out'],
    ],
  ],
];

const AUTOENCODER_LEVEL: Rule[] = [
  ['resnets.#', 'block.#', AUTOENCODER_RESNET],
  ['downsamplers.0', 'downsample'],
  ['upsamplers.0', 'upsample'],
];

/** The original decoder counts its levels from the picture's side. */
export const autoencoderRules = (levels: number): Rule[] => [
  // FLUX.2 keeps these inside the two halves.
  ['quant_conv', 'encoder.quant_conv'],
  ['post_quant_conv', 'decoder.post_quant_conv'],
  ['encoder', 'encoder', [...AUTOENCODER_HALF, ['down_blocks.#', 'down.#', AUTOENCODER_LEVEL]]],
  [
    'decoder',
    'decoder',
    [
      ...AUTOENCODER_HALF,
      ...Array.from(
        { length: levels },
        (_, level): Rule => [`up_blocks.${level}`, `up.${levels - 1 - level}`, AUTOENCODER_LEVEL],
      ),
    ],
  ],
];

const fusedAttention = (original: (kind: string) => string): Rule[] =>
  ['weight', 'bias'].flatMap((kind) =>
    fused(
      [`self_attn.q_proj.${kind}`, `self_attn.k_proj.${kind}`, `self_attn.v_proj.${kind}`],
      original(kind),
    ),
  );

/** From transformers' names, without `text_model.`, to OpenCLIP's. */
export const CLIP_RULES: Rule[] = [
  ['embeddings.token_embedding', 'token_embedding'],
  ['embeddings.position_embedding.weight', 'positional_embedding'],
  ['final_layer_norm', 'ln_final'],
  ['text_projection.weight', 'text_projection', { transposed: true }],
  // Saved from a linear layer, it has its outputs first.
  ['text_projection.weight', 'text_projection.weight'],
  [
    'encoder.layers.#',
    'transformer.resblocks.#',
    [
      ['layer_norm1', 'ln_1'],
      ['layer_norm2', 'ln_2'],
      ['mlp.fc1', 'mlp.c_fc'],
      ['mlp.fc2', 'mlp.c_proj'],
      ['self_attn.out_proj', 'attn.out_proj'],
      ...fusedAttention((kind) => `attn.in_proj_${kind}`),
    ],
  ],
  // stable-diffusion.cpp gives them transformers' names, but leaves them fused.
  ['encoder.layers.#', 'encoder.layers.#', fusedAttention((kind) => `self_attn.in_proj.${kind}`)],
];

const RMS_NORM: Rule[] = [['weight', 'scale']];

const EMBEDDER: Rule[] = [
  ['linear_1', 'in_layer'],
  ['linear_2', 'out_layer'],
];

export const FLUX2_RULES: Rule[] = [
  ['x_embedder', 'img_in'],
  ['context_embedder', 'txt_in'],
  ['time_guidance_embed.timestep_embedder', 'time_in', EMBEDDER],
  ['time_guidance_embed.guidance_embedder', 'guidance_in', EMBEDDER],
  ['double_stream_modulation_img.linear', 'double_stream_modulation_img.lin'],
  ['double_stream_modulation_txt.linear', 'double_stream_modulation_txt.lin'],
  ['single_stream_modulation.linear', 'single_stream_modulation.lin'],
  ['norm_out.linear', 'final_layer.adaLN_modulation.1', { swapped: true }],
  ['proj_out', 'final_layer.linear'],
  [
    'transformer_blocks.#',
    'double_blocks.#',
    [
      ...fused(['attn.to_q', 'attn.to_k', 'attn.to_v'], 'img_attn.qkv'),
      ...fused(['attn.add_q_proj', 'attn.add_k_proj', 'attn.add_v_proj'], 'txt_attn.qkv'),
      ['attn.norm_q', 'img_attn.norm.query_norm', RMS_NORM],
      ['attn.norm_k', 'img_attn.norm.key_norm', RMS_NORM],
      ['attn.norm_added_q', 'txt_attn.norm.query_norm', RMS_NORM],
      ['attn.norm_added_k', 'txt_attn.norm.key_norm', RMS_NORM],
      ['attn.to_out.0', 'img_attn.proj'],
      ['attn.to_add_out', 'txt_attn.proj'],
      ['ff.linear_in', 'img_mlp.0'],
      ['ff.linear_out', 'img_mlp.2'],
      ['ff_context.linear_in', 'txt_mlp.0'],
      ['ff_context.linear_out', 'txt_mlp.2'],
    ],
  ],
  [
    'single_transformer_blocks.#',
    'single_blocks.#',
    [
      ['attn.to_qkv_mlp_proj', 'linear1'],
      ['attn.to_out', 'linear2'],
      ['attn.norm_q', 'norm.query_norm', RMS_NORM],
      ['attn.norm_k', 'norm.key_norm', RMS_NORM],
    ],
  ],
];

const Z_IMAGE_BLOCK: Rule[] = [
  ...fused(['attention.to_q', 'attention.to_k', 'attention.to_v'], 'attention.qkv'),
  ['attention.to_out.0', 'attention.out'],
  ['attention.norm_q', 'attention.q_norm'],
  ['attention.norm_k', 'attention.k_norm'],
];

export const Z_IMAGE_RULES: Rule[] = [
  ['all_x_embedder.2-1', 'x_embedder'],
  ['all_final_layer.2-1', 'final_layer'],
  ...['layers', 'noise_refiner', 'context_refiner'].map(
    (list): Rule => [`${list}.#`, `${list}.#`, Z_IMAGE_BLOCK],
  ),
];

/** The rules for a UNet, a ControlNet or a transformer, given diffusers' names of all its tensors or layers. */
export function networkRules(names: Names): Rule[] {
  if (has(names, 'single_transformer_blocks')) return FLUX2_RULES;
  if (has(names, 'noise_refiner')) return Z_IMAGE_RULES;
  return has(names, 'down_blocks') ? unetRules(names) : [];
}

// Stable Diffusion's and SDXL's parts at a tiny size, as diffusers and transformers configure them.
export const BETAS = { beta_schedule: 'scaled_linear', beta_start: 0.00085, beta_end: 0.012 };

export const CLIP = {
  hidden_size: 12,
  intermediate_size: 16,
  num_hidden_layers: 2,
  num_attention_heads: 2,
  max_position_embeddings: 20,
};
export const SECOND_CLIP = { ...CLIP, hidden_size: 16, hidden_act: 'gelu', projection_dim: 6 };

/** A UNet's way down is all that a ControlNet has. */
export const SD_DOWN = {
  block_out_channels: [8, 16],
  layers_per_block: 2,
  norm_num_groups: 4,
  cross_attention_dim: 12,
  attention_head_dim: 2,
  down_block_types: ['CrossAttnDownBlock2D', 'DownBlock2D'],
};
export const SDXL_DOWN = {
  ...SD_DOWN,
  down_block_types: ['DownBlock2D', 'CrossAttnDownBlock2D'],
  transformer_layers_per_block: [1, 2],
  use_linear_projection: true,
  cross_attention_dim: 28,
  addition_embed_type: 'text_time',
  addition_time_embed_dim: 4,
  projection_class_embeddings_input_dim: 30,
};

export const SD_UNET = { ...SD_DOWN, sample_size: 8, up_block_types: ['UpBlock2D', 'CrossAttnUpBlock2D'] };
export const SDXL_UNET = {
  ...SDXL_DOWN,
  sample_size: 8,
  up_block_types: ['CrossAttnUpBlock2D', 'UpBlock2D'],
};

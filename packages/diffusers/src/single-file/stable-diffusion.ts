// The configs that a single file of Stable Diffusion lacks: what its shapes show, and the rest as its family has it.
import { InputError, warn } from '@langevin/config';
import type { Json } from '@langevin/hub';
import { fewStepsOf } from '../pipelines/few-steps.js';
import { CLIP_TOKENS, clipVocabulary } from './clip-tokenizer.js';
import { autoencoderConfig, clipConfig, Shapes, type UnetConfig, unetConfig } from './configs.js';
import type { Contents } from './contents.js';
import { refuseFamily } from './other-kinds.js';
import { isMarkedVelocity, ownName, probesAsVelocity } from './prediction.js';

/** The texts of a folder's configs by their paths. Each is made when it is read. */
export type Configs = Record<string, () => Json | string | Promise<Json | string>>;

type Version = '1' | '2' | 'XL';

const HEAD_WIDTH = 64;
const BY_INPUT_CHANNELS: Record<number, string> = {
  5: "Stable Diffusion 2's depth model",
  7: "Stable Diffusion's upscaler",
  8: 'InstructPix2Pix',
};

const gcd = (a: number, b: number): number => (b === 0 ? a : gcd(b, a % b));
const shapesOf = ({ name, parts }: Contents, prefix: string): Shapes =>
  new Shapes(parts.get(prefix) ?? new Map(), `${name}/${prefix}`);

/** What the shapes show of the UNet, and its version. */
export function readUnet(contents: Contents): { shown: UnetConfig; version: Version } {
  const { name, names, parts } = contents;
  const shown = unetConfig(shapesOf(contents, 'unet/'));
  const { cross_attention_dim: context, projection_class_embeddings_input_dim: vector } = shown;
  const has = (prefix: string): boolean => names.some((each) => each.startsWith(prefix));
  if (!context)
    throw new InputError(`${name} is a UNet that reads no text. Load the diffusers folder that it is from.`);
  if (shown.in_channels in BY_INPUT_CHANNELS) refuseFamily(name, BY_INPUT_CHANNELS[shown.in_channels]);
  const startsWithOpenClip = has('conditioner.embedders.0.model.') || has('cond_stage_model.model.');
  if (vector && (context === 1280 || (startsWithOpenClip && !parts.has('text_encoder_2/'))))
    throw new InputError(`${name} is SDXL's refiner, which Langevin does not support. Use the base model.`);
  const isSecond = context === 1024 || shown.use_linear_projection || startsWithOpenClip;
  return { shown, version: vector ? 'XL' : isSecond ? '2' : '1' };
}

/** Heads leave no trace in the shapes. Version 1 has 8 everywhere, and the others have heads of one width. */
export const usualHeads = (widths: readonly number[], version: Version): number[] =>
  widths.map((width) => (version === '1' ? gcd(8, width) : width / gcd(HEAD_WIDTH, width)));

/** What the file itself says of its scheduler, which holds whatever its base says. */
export function markedScheduler(contents: Contents): Json {
  const trailing = { timestep_spacing: 'trailing' };
  const hasZeroSnr = contents.names.includes('ztsnr') || contents.metadata.ss_zero_terminal_snr === 'True';
  return {
    ...(isMarkedVelocity(contents) && {
      prediction_type: 'v_prediction',
      ...(hasZeroSnr && { ...trailing, rescale_betas_zero_snr: true }),
    }),
    // A few steps must start from the last timestep.
    ...(fewStepsOf({ folder: contents }) && trailing),
  };
}

/** Of Stable Diffusion 2's two kinds, the one for 768 pixels predicts the velocity. */
function isVelocity(contents: Contents, version: Version, unet: UnetConfig): boolean | Promise<boolean> {
  if (isMarkedVelocity(contents)) return true;
  const predictsNoise =
    version !== '2' ||
    unet.in_channels !== unet.out_channels ||
    unet.time_cond_proj_dim ||
    contents.metadata['modelspec.prediction_type'] === 'epsilon' ||
    /\b(512-base|v2-1-512|sd-?turbo)\b/i.test(ownName(contents));
  return predictsNoise ? false : probesAsVelocity(contents, unet);
}

function textConfigs(contents: Contents, suffix: string, isOpenClip: boolean): Configs {
  const shapes = shapesOf(contents, `text_encoder${suffix}/`);
  const shown = clipConfig(shapes);
  if (shown.vocab_size < CLIP_TOKENS)
    throw new InputError(
      `${contents.name} has a text encoder of ${shown.vocab_size} tokens, and not CLIP's ${CLIP_TOKENS}. Name a model that has its tokenizer: --base MODEL, or { base }.`,
    );
  // Version 2 stops before the last of OpenCLIP's 24 layers. A file that was converted from diffusers may lack it.
  const layers = shown.num_hidden_layers;
  const hasSpareLayer =
    isOpenClip && !suffix && (layers === 24 || (layers !== 23 && shapes.find('text_projection.weight')));
  return {
    [`text_encoder${suffix}/config.json`]: () => ({
      ...shown,
      num_hidden_layers: hasSpareLayer ? layers - 1 : layers,
      num_attention_heads: usualHeads([shown.hidden_size], '2')[0],
      hidden_act: isOpenClip ? 'gelu' : 'quick_gelu',
    }),
    [`tokenizer${suffix}/tokenizer_config.json`]: () => (isOpenClip ? { pad_token: '!' } : {}),
    [`tokenizer${suffix}/vocab.json`]: async () => (await clipVocabulary()).vocab,
    [`tokenizer${suffix}/merges.txt`]: async () => (await clipVocabulary()).merges,
  };
}

function expectWhole({ name, parts }: Contents, version: Version): void {
  const needed = {
    'vae/': 'autoencoder',
    'text_encoder/': 'text encoder',
    ...(version === 'XL' && { 'text_encoder_2/': 'second text encoder' }),
  };
  const lacked = Object.entries(needed).flatMap(([prefix, title]) => (parts.has(prefix) ? [] : [title]));
  if (lacked.length > 0)
    throw new InputError(
      `${name} is Stable Diffusion ${version} with no ${lacked.join(' and no ')}. Name a model of that kind for the rest: --base MODEL, or { base }.`,
    );
}

/** For a file that has no base. */
export function stableDiffusionConfigs(contents: Contents): Configs {
  const { shown, version } = readUnet(contents);
  expectWhole(contents, version);
  const isXl = version === 'XL';
  const autoencoder = autoencoderConfig(shapesOf(contents, 'vae/'));
  const texts = {
    ...textConfigs(contents, '', version === '2'),
    ...(isXl && textConfigs(contents, '_2', true)),
  };
  const [groups, autoencoderGroups] = [shown, autoencoder].map((each) =>
    each.block_out_channels.reduce(gcd, 32),
  );
  const textWidths = isXl ? [] : [shown.cross_attention_dim as number];
  if (
    Math.min(groups, autoencoderGroups) < 32 ||
    [...textWidths, ...(version === '1' ? [] : shown.block_out_channels)].some((width) => width % HEAD_WIDTH)
  )
    warn(
      `${contents.name} has unusual widths, so its heads and groups are guessed. For its own, give its configs with --base, or { base }.`,
    );
  const pooled = isXl ? shapesOf(contents, 'text_encoder_2/').of('text_projection.weight')[0] : 0;
  const unet = {
    ...shown,
    attention_head_dim: usualHeads(shown.block_out_channels, version),
    norm_num_groups: groups,
    ...(isXl && {
      addition_time_embed_dim: ((shown.projection_class_embeddings_input_dim as number) - pooled) / 6,
    }),
  };
  let known: boolean | Promise<boolean> | undefined;
  const velocity = (): boolean | Promise<boolean> => {
    known ??= isVelocity(contents, version, unet);
    return known;
  };
  const isTurbo = /\bsd-?(xl)?-?turbo\b/i.test(ownName(contents));
  const samplerClass = async (): Promise<string> => {
    if (shown.time_cond_proj_dim) return 'LCM';
    if (isXl || isTurbo) return isXl && isTurbo ? 'EulerAncestralDiscrete' : 'EulerDiscrete';
    return (await velocity()) ? 'DDIM' : 'PNDM';
  };
  const inpaints = shown.in_channels !== shown.out_channels;
  return {
    ...texts,
    'model_index.json': () => ({
      _class_name: `StableDiffusion${isXl ? 'XL' : ''}${inpaints ? 'Inpaint' : ''}Pipeline`,
      vae: ['diffusers', 'AutoencoderKL'],
      text_encoder: ['transformers', 'CLIPTextModel'],
    }),
    'vae/config.json': () => ({
      ...autoencoder,
      norm_num_groups: autoencoderGroups,
      scaling_factor: isXl ? 0.13025 : 0.18215,
    }),
    'unet/config.json': async () => ({
      ...unet,
      sample_size: isXl && !isTurbo ? 128 : version === '2' && (await velocity()) ? 96 : 64,
    }),
    'scheduler/scheduler_config.json': async () => ({
      _class_name: `${await samplerClass()}Scheduler`,
      beta_schedule: 'scaled_linear',
      beta_start: 0.00085,
      beta_end: 0.012,
      timestep_spacing: 'leading',
      steps_offset: 1,
      set_alpha_to_one: false,
      skip_prk_steps: true,
      clip_sample: false,
      prediction_type: (await velocity()) ? 'v_prediction' : 'epsilon',
      ...markedScheduler(contents),
    }),
  };
}

// Sorts the tensors of a single file into the parts of a pipeline, under diffusers' names.
import { InputError } from '@langevin/config';
import { type ModelFile, type PlacedTensor, readModelFile, withScales } from '@langevin/hub';
import {
  autoencoderRules,
  CLIP_RULES,
  FLUX2_RULES,
  unetRulesOfOriginal,
  Z_IMAGE_RULES,
} from './original-names.js';
import { type Tensors, underDiffusersNames } from './original-tensors.js';
import { refuseFamily, refuseOtherKind, refuseRelatives } from './other-kinds.js';
import { indicesUnder, type Rule } from './renaming.js';

interface NetworkKind {
  /** Its class in diffusers, and its sub-folder. */
  className: string;
  prefix: string;
  title: string;
  /** A tensor that it has, in the original or in diffusers. */
  signs: readonly string[];
  rules(names: readonly string[]): Rule[];
}

const NETWORKS: readonly NetworkKind[] = [
  {
    className: 'UNet2DConditionModel',
    prefix: 'unet/',
    title: 'a UNet of Stable Diffusion',
    signs: ['output_blocks.0.0.emb_layers.1.weight', 'up_blocks.0.resnets.0.time_emb_proj.weight'],
    rules: unetRulesOfOriginal,
  },
  {
    className: 'Flux2Transformer2DModel',
    prefix: 'transformer/',
    title: 'the transformer of FLUX.2',
    signs: ['single_stream_modulation.lin.weight', 'single_stream_modulation.linear.weight'],
    rules: () => FLUX2_RULES,
  },
  {
    className: 'ZImageTransformer2DModel',
    prefix: 'transformer/',
    title: 'the transformer of Z-Image',
    signs: ['cap_pad_token'],
    rules: () => Z_IMAGE_RULES,
  },
];

// What the original code, ComfyUI and stable-diffusion.cpp put before each part's names.
const NETWORK_PREFIXES = [
  'model.diffusion_model.',
  'diffusion_model.',
  'unet.',
  'transformer.',
  'model.',
  '',
];
const AUTOENCODER = /^(first_stage_model|vae)\.(?=(encoder|decoder|quant_conv|post_quant_conv|bn)\.)/;
const TEXT_ENCODERS = {
  'text_encoder/':
    /^(cond_stage_model|conditioner\.embedders\.0|text_encoders\.(clip_l|llm|qwen3\w*))\.((transformer|model)\.)?(text_model\.)?(?!\d)/,
  'text_encoder_2/':
    /^(cond_stage_model\.1|conditioner\.embedders\.1|text_encoders\.clip_g)\.(transformer|model)\.(text_model\.)?/,
};
/** Beside a network without a prefix: the other parts, the marks of a file, and a norm that Z-Image never uses. */
const NOT_OF_NETWORK =
  /^(first_stage_model|vae|cond_stage_model|conditioner|text_encoders|model_ema|norm_final)\.|^(v_pred|ztsnr)$/;

export interface Contents {
  /** Stands for the file in errors. */
  readonly name: string;
  readonly metadata: Readonly<Record<string, string>>;
  /** Of all tensors, as the file has them. */
  readonly names: readonly string[];
  readonly network: NetworkKind;
  /** By their sub-folders, each with its slash. */
  readonly parts: ReadonlyMap<string, Tensors>;
}

/** The tensors for which `rename` gives a name. */
const selected = (tensors: Tensors, rename: (name: string) => string | false): Tensors =>
  new Map([...tensors].flatMap(([name, tensor]) => (rename(name) ? [[rename(name) as string, tensor]] : [])));

const under = (tensors: Tensors, prefix: RegExp): Tensors =>
  selected(tensors, (name) => prefix.test(name) && name.replace(prefix, ''));

/** Gives the tensors whose names match another shape of the same size. */
const reshaped = (
  tensors: Tensors,
  pattern: RegExp,
  change: (shape: readonly number[]) => number[],
): Tensors =>
  new Map(
    [...tensors].map(([name, tensor]): [string, PlacedTensor] => [
      name,
      pattern.test(name) ? { shape: change(tensor.shape), stored: () => tensor.stored() } : tensor,
    ]),
  );

function networkIn(tensors: Tensors, kind: NetworkKind, prefix: string, file: string): Tensors {
  const own = selected(tensors, (name) => {
    const rest = name.slice(prefix.length);
    return name.startsWith(prefix) && !NOT_OF_NETWORK.test(rest) && rest;
  });
  const renamed = underDiffusersNames(own, kind.rules([...own.keys()]), file);
  if (renamed.has('time_guidance_embed.guidance_embedder.linear_1.weight')) refuseFamily(file, 'FLUX.2 dev');
  // GGUF drops a leading axis of 1.
  return reshaped(renamed, /_pad_token$/, (shape) => [1, ...shape.slice(-1)]);
}

function autoencoderIn(tensors: Tensors, file: string): Tensors {
  const own = under(tensors, AUTOENCODER);
  const renamed = underDiffusersNames(
    own,
    autoencoderRules(indicesUnder(own.keys(), 'decoder.up').length),
    file,
  );
  // The original attends with convolutions of 1×1.
  return reshaped(renamed, /\.attentions\./, (shape) => shape.slice(0, 2));
}

/** An EMA copy, a schedule's tables and a trainer's leftovers belong to no part, and are never read. */
export async function readContents(file: ModelFile): Promise<Contents> {
  const { name } = file;
  const { metadata, tensors: stored } = await readModelFile(file);
  if (metadata.format === 'langevin')
    throw new InputError(
      `${name} is a Langevin checkpoint, which takes no base and cannot be one. Open it by itself: with loadModel or loadModelFile, or by its path on disk.`,
    );
  const names = [...stored.keys()];
  const [found] = NETWORK_PREFIXES.flatMap((prefix) =>
    NETWORKS.filter(({ signs }) => signs.some((sign) => stored.has(prefix + sign))).map((kind) => ({
      kind,
      prefix,
    })),
  );
  refuseRelatives(name, names);
  if (!found) refuseOtherKind(name, names);
  const tensors = withScales([...stored], name);
  const parts: [string, Tensors][] = [
    [found.kind.prefix, networkIn(tensors, found.kind, found.prefix, name)],
    ['vae/', autoencoderIn(tensors, name)],
    ...Object.entries(TEXT_ENCODERS).map(([prefix, pattern]): [string, Tensors] => [
      prefix,
      underDiffusersNames(under(tensors, pattern), CLIP_RULES, name),
    ]),
  ];
  // Of a part that was stripped from the file, a stray buffer such as position_ids may be left.
  const present = parts.filter(([, part]) => [...part.keys()].some((key) => key.endsWith('.weight')));
  return { name, metadata, names, network: found.kind, parts: new Map(present) };
}

// Names the files that people mistake for a model that we run.
import { InputError } from '@langevin/config';

const UNSUPPORTED =
  'which Langevin does not support. It runs Stable Diffusion 1, 2 and XL, FLUX.2 klein and Z-Image.';

export function refuseFamily(file: string, family: string): never {
  throw new InputError(`${file} is ${family}, ${UNSUPPORTED}`);
}

type Signs = readonly (readonly [tensor: RegExp, what: string])[];

const signOf = (signs: Signs, names: readonly string[]): string | undefined =>
  signs.find(([pattern]) => names.some((name) => pattern.test(name)))?.[1];

/** These have a network like one of ours, and would draw nonsense with it. */
const RELATIVES: Signs = [
  [/^edm_mean$/, 'Playground 2.5'],
  [/^edm_vpred\./, 'CosXL'],
  [/\.time_stack\.|\.temporal_res_block\./, 'Stable Video Diffusion'],
  [/^noise_augmentor\./, 'Stable unCLIP'],
  [/^cc_projection\./, 'Zero-1-to-3'],
];

export function refuseRelatives(file: string, names: readonly string[]): void {
  const family = signOf(RELATIVES, names);
  if (family) refuseFamily(file, family);
}

const ADDITIONS: Signs = [
  [/lora[_.]|\.hada_w|\.lokr_w/, 'a LoRA, and no model. Give it beside its model: as --lora, or to loadLora'],
  [/input_hint_block\.|controlnet_/, 'a ControlNet, and no model. Give it beside its model, as --controlnet'],
  [
    /^(emb_params|string_to_param|clip_[lg])$/,
    'a textual inversion, and no model. Give it beside its model, as --textual-inversion',
  ],
];

const FAMILIES: Signs = [
  [/joint_blocks\.|^pos_embed\.proj\.weight$/, 'Stable Diffusion 3 or another DiT'],
  [/double_blocks\.|single_transformer_blocks\./, 'FLUX.1 or a relative of it'],
  [/\.img_mod\.1\./, 'Qwen-Image'],
  [/(^|\.)head\.modulation$/, 'Wan'],
  [/noise_refiner\./, 'Lumina'],
  [/clip_txt_(pooled_)?mapper\.|effnet_mapper\./, 'Stable Cascade'],
  [/motion_modules\./, 'AnimateDiff'],
];

const PARTS: Signs = [
  [/(^|\.)decoder\.conv_in\./, 'an autoencoder'],
  [/token_embedding\.|embed_tokens\.|^token_embd\.|^shared\./, 'a text encoder'],
];

/** For a file in which no network of ours was found. */
export function refuseOtherKind(file: string, names: readonly string[]): never {
  const [addition, family, part] = [ADDITIONS, FAMILIES, PARTS].map((signs) => signOf(signs, names));
  if (addition) throw new InputError(`${file} is ${addition}.`);
  if (family) refuseFamily(file, family);
  if (part) throw new InputError(`${file} holds ${part}, but no diffusion network.`);
  throw new InputError(
    `${file} is not a Langevin checkpoint, nor a model of Stable Diffusion 1, 2 or XL, FLUX.2 klein or Z-Image.`,
  );
}

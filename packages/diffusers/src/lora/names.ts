// The many spellings of a layer's path in LoRA files.
import { withCurrentNames } from '../networks/files.js';

/** peft puts this before the paths in the one network that it adapted, which it does not name. */
export const PEFT_PREFIX = /^base_model\.model\./;

/** The prefixes of diffusers, of kohya's scripts and LyCORIS, and of ComfyUI. */
const PARTS = {
  network: /^(unet\.|transformer\.|lora_unet_|lora_transformer_|lycoris_|(model\.)?diffusion_model\.)/,
  text_encoder: /^(text_encoder\.|lora_te1?_|text_encoders\.(clip_l|qwen3_\w+)\.transformer\.)/,
  text_encoder_2: /^(text_encoder_2\.|lora_te2_|text_encoders\.clip_g\.transformer\.)/,
};

/** A network of a pipeline. The text encoders have the names that diffusers gives them. */
export type PartName = keyof typeof PARTS;

export const PART_NAMES = Object.keys(PARTS) as PartName[];

/** The part that a layer or a setting is of, if its name says so, and the rest of the name. */
export function splitPart(name: string): { part?: PartName; path: string } {
  const path = name.replace(PEFT_PREFIX, '');
  const part = PART_NAMES.find((each) => PARTS[each].test(path));
  return { part, path: part ? path.replace(PARTS[part], '') : path };
}

/** The same for every spelling of a path within its part. kohya writes dots as underscores. */
export function layerKey(path: string): string {
  const current = path
    .replace(/^(text_model|bert|model)[._]/, '')
    // Some exporters cut the start of "transformer_blocks" off along with a prefix.
    .replace(/^sformer_blocks/, 'transformer_blocks')
    .replace(/(?<=\.self_attn\.)to_(\w+)$/, '$1_proj')
    .replace('.processor.', '.');
  return withCurrentNames(`${current}.`)
    .replaceAll('.', '_')
    .replace(/to_out_0_$/, 'to_out_');
}

// The many spellings of a layer's path in LoRA files.
import { withCurrentNames } from '../networks/files.js';

/** peft puts this before the paths in the one network that it adapted, which it does not name. */
export const PEFT_PREFIX = /^base_model\.model\./;
const PARTS = {
  unet: /^(base_model\.model\.)?(unet\.|transformer\.|lora_unet_|lora_transformer_)/,
  text_encoder: /^(base_model\.model\.)?(text_encoder\.|lora_te1?_)/,
};

/** What diffusers calls a network of a pipeline. */
export type PartName = keyof typeof PARTS;

/** The part that a layer or a setting is of, if its name says so, and the rest of the name. */
export function splitPart(name: string): { part?: PartName; path: string } {
  const part = (Object.keys(PARTS) as PartName[]).find((each) => PARTS[each].test(name));
  return { part, path: name.replace(part ? PARTS[part] : PEFT_PREFIX, '') };
}

/** The same for every spelling of a path within its part. kohya writes dots as underscores. */
export function layerKey(path: string): string {
  const current = path
    .replace(/^(text_model|bert)[._]/, '')
    .replace(/(?<=\.self_attn\.)to_(\w+)$/, '$1_proj')
    .replace('.processor.', '.')
    .replace(/\.to_out$/, '.to_out.0');
  return withCurrentNames(`${current}.`).replaceAll('.', '_');
}

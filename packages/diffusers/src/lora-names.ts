// The many spellings of a layer's path in LoRA files.
import { withCurrentNames } from './network-files.js';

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

const ORIGINAL_LAYERS: Record<string, string> = {
  input_blocks_0_0: 'conv_in',
  out_2: 'conv_out',
  time_embed_0: 'time_embedding_linear_1',
  time_embed_2: 'time_embedding_linear_2',
  in_layers_2: 'conv1',
  out_layers_3: 'conv2',
  emb_layers_1: 'time_emb_proj',
  skip_connection: 'conv_shortcut',
};

const renamed = (key: string): string => (Object.hasOwn(ORIGINAL_LAYERS, key) ? ORIGINAL_LAYERS[key] : key);

/** Stable Diffusion's original code numbers its blocks straight through, with `period` of them at each level. */
function fromOriginalNames(key: string, period: number): string {
  const [, way, number, place, layer] =
    /^(input_blocks|middle_block|output_blocks)_(?:(\d+)_)?(\d)_(.+)$/.exec(key) ?? [];
  if (!way) return renamed(key);
  const kind = place === '1' ? 'attentions' : 'resnets';
  if (way === 'middle_block') return `mid_block_${kind}_${Number(place === '2')}_${renamed(layer)}`;
  const [side, index] = way === 'input_blocks' ? ['down', Number(number) - 1] : ['up', Number(number)];
  const level = `${side}_blocks_${Math.floor(index / period)}`;
  return layer === 'op' || layer === 'conv'
    ? `${level}_${side}samplers_0_conv`
    : `${level}_${kind}_${index % period}_${renamed(layer)}`;
}

/** The same for every spelling of a path within its part. kohya writes dots as underscores. */
export function layerKey(path: string, numResBlocks: number): string {
  const current = path
    .replace(/^(text_model|bert)[._]/, '')
    .replace(/(?<=\.self_attn\.)to_(\w+)$/, '$1_proj')
    .replace('.processor.', '.')
    .replace(/\.to_out$/, '.to_out.0');
  return fromOriginalNames(
    withCurrentNames(`${current}.`).slice(0, -1).replaceAll('.', '_'),
    numResBlocks + 1,
  );
}

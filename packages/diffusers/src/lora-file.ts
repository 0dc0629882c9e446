// Reads the LoRA files of peft, diffusers and kohya's scripts. Their tensors stay in PyTorch's layout.
import { InputError } from '@langevin/config';
import { readWeightFile } from '@langevin/hub';
import { listed } from '@langevin/hub/internal';
import type { ByteSource, StoredTensor } from '@langevin/models/safetensors';
import * as z from 'zod';
import { withCurrentNames } from './network-files.js';

/** Where diffusers keeps peft's config in a file's header. */
export const CONFIG_KEY = 'lora_adapter_metadata';

export interface StoredAdapter {
  /** The layer, as the file names it. */
  layer: string;
  down: StoredTensor;
  up: StoredTensor;
  /** α/rank. */
  scale: number;
}

const NETWORK_PREFIX = /^(base_model\.model\.)?(unet\.|transformer\.|lora_unet_|lora_transformer_)?/;
const TEXT_PREFIX = /^(text_encoder\.|lora_te_)(text_model[._])?/;
const PARTS = {
  down: /(\.lora_A(\.default)?|[._]lora(_linear_layer)?\.down|\.lora_down)\.weight$/,
  up: /(\.lora_B(\.default)?|[._]lora(_linear_layer)?\.up|\.lora_up)\.weight$/,
  alpha: /\.alpha$/,
};
type Part = keyof typeof PARTS;

const configSchema = z.object({
  lora_alpha: z.number().nullish(),
  alpha_pattern: z.record(z.string(), z.number()).nullish(),
  use_rslora: z.boolean().nullish(),
});

/** The same for every spelling of a layer's path. kohya writes dots as underscores. */
export function layerKey(layer: string): string {
  const path = layer
    .replace(NETWORK_PREFIX, '')
    .replace(TEXT_PREFIX, 'text_encoder.')
    .replace(/(?<=\.self_attn\.)to_(\w+)$/, '$1_proj')
    .replace('.processor.', '.')
    .replace(/\.to_out$/, '.to_out.0');
  return withCurrentNames(`${path}.`).replaceAll('.', '_');
}

/** α/rank for a layer, by peft's config. `alpha` is the layer's own, if it has one. */
function scaleRule(
  text: string | undefined,
  prefix: RegExp,
  name: string,
): (layer: string, rank: number, alpha?: number) => number {
  try {
    const entries = Object.entries(JSON.parse(text ?? '{}'));
    const config = configSchema.parse(
      Object.fromEntries(entries.map(([key, value]) => [key.replace(prefix, ''), value])),
    );
    // peft takes each key as a regular expression for the end of a path.
    const patterns = Object.entries(config.alpha_pattern ?? {}).map(
      ([key, alpha]) => [new RegExp(`(^|\\.)(${key})$`), alpha] as const,
    );
    return (layer, rank, alpha) => {
      const path = layer.replace(prefix, '');
      const listedAlpha = patterns.find(
        ([pattern]) => pattern.test(path) || pattern.test(`text_model.${path}`),
      )?.[1];
      return (
        (alpha ?? listedAlpha ?? config.lora_alpha ?? rank) / (config.use_rslora ? Math.sqrt(rank) : rank)
      );
    };
  } catch {
    throw new InputError(`The adapter config of ${name} cannot be read.`);
  }
}

/** `config` is the text of peft's adapter_config.json, for a file whose header has none. */
export function readLoraFile(source: ByteSource, name: string, config?: string): StoredAdapter[] {
  const { tensors, metadata } = readWeightFile(source, name);
  if ([...tensors.keys()].some((key) => /dora_scale|lora_magnitude_vector/.test(key)))
    throw new InputError(`${name} holds DoRA adapters, which Langevin does not support. It supports LoRA.`);
  if ([...tensors.keys()].some((key) => /^(lora_te[12]_|text_encoder_2\.)/.test(key)))
    throw new InputError(`${name} is a LoRA for SDXL or later, which Langevin does not support.`);
  const layers = new Map<string, Partial<Record<Part, StoredTensor>>>();
  const others: string[] = [];
  for (const [key, tensor] of tensors) {
    const part = (Object.keys(PARTS) as Part[]).find((each) => PARTS[each].test(key));
    const layer = part && key.replace(PARTS[part], '');
    if (part && layer) layers.set(layer, { ...layers.get(layer), [part]: tensor });
    else others.push(key);
  }
  if (layers.size === 0) {
    const hint = metadata.format === 'langevin' ? ' It is a checkpoint: convert it to lora first.' : '';
    throw new InputError(`${name} is not a LoRA file: it has no lora_A and lora_B tensors.${hint}`);
  }
  if (others.length > 0)
    throw new InputError(`${name} holds tensors that are not LoRA's: ${listed(others)}.`);
  const halves = [...layers].filter(([, { down, up }]) => !down || !up).map(([layer]) => layer);
  if (halves.length > 0) throw new InputError(`${name} lacks lora_A or lora_B for ${listed(halves)}.`);

  const [ofNetwork, ofText] = [NETWORK_PREFIX, TEXT_PREFIX].map((prefix) =>
    scaleRule(metadata[CONFIG_KEY] ?? config, prefix, name),
  );
  return [...layers].map(([layer, parts]) => {
    const { down, up, alpha } = parts as Record<'down' | 'up', StoredTensor> & typeof parts;
    return {
      layer,
      down,
      up,
      scale: (TEXT_PREFIX.test(layer) ? ofText : ofNetwork)(layer, down.shape[0], alpha?.read()[0]),
    };
  });
}

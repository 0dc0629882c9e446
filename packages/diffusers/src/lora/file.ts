// Reads the LoRA files of peft, diffusers and kohya's scripts. Their tensors stay in PyTorch's layout.
import { InputError, parseOptions } from '@langevin/config';
import type { ByteSource, StoredTensor } from '@langevin/files';
import { type Json, listed, readWeightFile } from '@langevin/hub';
import * as z from 'zod';
import { PEFT_PREFIX, splitPart } from './names.js';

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

const PARTS = {
  down: /(\.lora_A(\.\w+)?|[._]lora(_linear_layer)?\.down|\.lora_down)\.weight$/,
  up: /(\.lora_B(\.\w+)?|[._]lora(_linear_layer)?\.up|\.lora_up)\.weight$/,
  alpha: /([._]lora(_linear_layer)?(\.down\.weight)?)?\.alpha$/,
};
type Part = keyof typeof PARTS;

const configSchema = z.object({
  lora_alpha: z.number().nullish(),
  alpha_pattern: z.record(z.string(), z.number()).nullish(),
  use_rslora: z.boolean().nullish(),
  init_lora_weights: z.unknown().optional(),
});

/** These start by changing the base model's weights, which the adapters then need. */
const CHANGES_BASE = /^(pissa|olora|corda|loftq|lora_ga)/i;

type ScaleRule = (path: string, rank: number, alpha?: number) => number;

/** α/rank for a layer, by peft's config. `alpha` is the layer's own, if it has one. */
function scaleRule(given: Json, name: string): ScaleRule {
  let config: z.output<typeof configSchema>;
  let patterns: (readonly [RegExp, number])[];
  try {
    config = parseOptions(configSchema, given);
    // peft takes each key as a regular expression for the end of a path.
    patterns = Object.entries(config.alpha_pattern ?? {}).map(([key, alpha]) => [
      new RegExp(`(^|\\.)(${key})$`),
      alpha,
    ]);
  } catch (error) {
    throw new InputError(`The adapter config of ${name} cannot be read. ${(error as Error).message}`);
  }
  if (CHANGES_BASE.test(String(config.init_lora_weights)))
    throw new InputError(
      `${name} was started by ${config.init_lora_weights}, so it fits only a base model that peft has changed. Save it as plain LoRA, with path_initial_model_for_weight_conversion.`,
    );
  return (path, rank, alpha) => {
    const [, listedAlpha] =
      patterns.find(([pattern]) => pattern.test(path) || pattern.test(`text_model.${path}`)) ?? [];
    return (alpha ?? listedAlpha ?? config.lora_alpha ?? rank) / (config.use_rslora ? Math.sqrt(rank) : rank);
  };
}

export function parseLoraConfig(text: string, name: string): Json {
  try {
    return z.looseObject({}).parse(JSON.parse(text));
  } catch {
    throw new InputError(`${name} is not a JSON config.`);
  }
}

/** `peftConfig` is peft's adapter_config.json, for a file whose header has none. */
export function readLoraFile(source: ByteSource, name: string, peftConfig?: Json): StoredAdapter[] {
  const { tensors, metadata } = readWeightFile(source, name);
  if ([...tensors.keys()].some((key) => /dora_scale|lora_magnitude_vector/.test(key)))
    throw new InputError(`${name} holds DoRA adapters, which Langevin does not support. It supports LoRA.`);
  if ([...tensors.keys()].some((key) => /^(lora_te2_|text_encoder_2\.)/.test(key)))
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

  const config =
    metadata[CONFIG_KEY] === undefined
      ? peftConfig
      : parseLoraConfig(metadata[CONFIG_KEY], `The ${CONFIG_KEY} of ${name}`);
  if (!config && [...layers].some(([layer, { alpha }]) => PEFT_PREFIX.test(layer) && !alpha))
    throw new InputError(
      `${name} is from peft, which keeps the adapters' strength in adapter_config.json. Put that file beside it, or give its contents to loadLora as { config }.`,
    );
  // diffusers puts the name of its part before each setting.
  const settings = Object.entries(config ?? {}).map(([key, value]) => ({ ...splitPart(key), value }));
  const [ofNetwork, ofText] = ['unet', 'text_encoder'].map((own) => {
    const applying = settings.filter(({ part = own }) => part === own);
    return scaleRule(Object.fromEntries(applying.map(({ path, value }) => [path, value])), name);
  });
  return [...layers].map(([layer, parts]) => {
    const { down, up, alpha } = parts as Record<'down' | 'up', StoredTensor> & typeof parts;
    const { part, path } = splitPart(layer);
    const rule = part === 'text_encoder' ? ofText : ofNetwork;
    return { layer, down, up, scale: rule(path, down.shape[0], alpha?.read()[0]) };
  });
}

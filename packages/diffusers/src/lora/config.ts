// peft's config, which says how strong the adapters of a file are.
import { InputError, parseOptions } from '@langevin/config';
import type { Json } from '@langevin/hub';
import * as z from 'zod';
import { type PartName, splitPart } from './names.js';

/** Where diffusers keeps peft's config in a file's header. */
export const CONFIG_KEY = 'lora_adapter_metadata';
/** Where peft itself keeps it, beside a file with one of these names. */
export const CONFIG_FILE = 'adapter_config.json';
export const PEFT_FILES = ['adapter_model.safetensors', 'adapter_model.bin'];

const configSchema = z.object({
  lora_alpha: z.number().nullish(),
  /** LoHa's name for it. */
  alpha: z.number().nullish(),
  alpha_pattern: z.record(z.string(), z.number()).nullish(),
  use_rslora: z.boolean().nullish(),
  init_lora_weights: z.unknown().optional(),
});

/** These start by changing the base model's weights, which the adapters then need. */
const CHANGES_BASE = /^(pissa|olora|corda|loftq|lora_ga)/i;

/** α/rank for a layer. `alpha` is the layer's own, if it has one. */
type ScaleRule = (path: string, rank: number, alpha?: number) => number;

/** The rule for the layers of `part`. diffusers puts the name of a part before each of its settings. */
export function scaleRule(given: Json | undefined, part: PartName, name: string): ScaleRule {
  const settings = Object.entries(given ?? {}).flatMap(([key, value]) => {
    const { part: owner = part, path } = splitPart(key);
    return owner === part ? [[path, value]] : [];
  });
  let config: z.output<typeof configSchema>;
  let patterns: (readonly [RegExp, number])[];
  try {
    config = parseOptions(configSchema, Object.fromEntries(settings));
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
  return (path, rank, ownAlpha) => {
    const [, listedAlpha] =
      patterns.find(([pattern]) => pattern.test(path) || pattern.test(`text_model.${path}`)) ?? [];
    const alpha = ownAlpha ?? listedAlpha ?? config.lora_alpha ?? config.alpha ?? rank;
    return alpha / (config.use_rslora ? Math.sqrt(rank) : rank);
  };
}

export function parseLoraConfig(text: string, name: string): Json {
  try {
    return z.looseObject({}).parse(JSON.parse(text));
  } catch {
    throw new InputError(`${name} is not a JSON config.`);
  }
}

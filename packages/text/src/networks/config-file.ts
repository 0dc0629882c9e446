import { InputError, parseOptions } from '@langevin/config';
import type { Json } from '@langevin/hub';
import * as z from 'zod';

export const size = z.int().positive();
export const depth = size.max(1000);
export const epsilon = z.number().positive();

/** The keys of transformers' config.json that `schema` names. The rest concern training or other parts of the model. */
export function parseConfigFile<Schema extends z.ZodType>(
  schema: Schema,
  config: Json,
  file: string,
): z.output<Schema> {
  try {
    return parseOptions(schema, config);
  } catch (error) {
    throw new InputError(`${file} is not of a text encoder that can be run. ${(error as Error).message}`);
  }
}

export const hasWholeHeads = z.refine<{ hidden_size: number; num_attention_heads: number }>(
  (config) => config.hidden_size % config.num_attention_heads === 0,
  { path: ['num_attention_heads'], message: 'must divide hidden_size.' },
);

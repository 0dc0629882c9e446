// Reads a diffusers config so that every key is understood, known not to matter, or refused by name.
import { InputError, parseOptions } from '@langevin/config';
import type { Json } from '@langevin/hub';
import * as z from 'zod';

/** An option of which we support only some values. The first is diffusers' default. */
export function only<const Values extends readonly [unknown, ...unknown[]]>(
  ...values: Values
): z.ZodType<Values[number]> {
  const supported = values.map((value) =>
    typeof value === 'number' ? String(value) : JSON.stringify(value),
  );
  return z
    .custom<Values[number]>(
      (value) =>
        values.some(
          (each) => JSON.stringify(each) === JSON.stringify(value) && String(each) === String(value),
        ),
      `Langevin does not support that. It supports ${supported.join(', ')}.`,
    )
    .default(values[0] as never);
}

export const count = z.int().min(1);
export const activation = only('silu', 'swish', 'gelu', 'relu').transform((name) =>
  name === 'swish' ? 'silu' : name,
);
export const sampleSize = z
  .union([count, z.tuple([count, count])])
  .transform((size) => (typeof size === 'number' ? [size, size] : size));

/** What `EMAModel.save_pretrained` adds to the config of any network. */
const EMA_KEYS = [
  'decay',
  'min_decay',
  'optimization_step',
  'update_after_step',
  'use_ema_warmup',
  'inv_gamma',
  'power',
];

/** `harmless` keys do not change what a network computes. An unknown key passes only if it is switched off. */
export function readOptions<Shape extends z.ZodRawShape>(
  config: Json,
  shape: Shape,
  harmless: readonly string[],
  file: string,
): z.output<z.ZodObject<Shape>> {
  for (const [key, value] of Object.entries(config)) {
    if (
      key.startsWith('_') ||
      Object.hasOwn(shape, key) ||
      harmless.includes(key) ||
      EMA_KEYS.includes(key) ||
      value === null ||
      value === false
    )
      continue;
    throw new InputError(`${file} has the option "${key}", which Langevin does not support.`);
  }
  try {
    return parseOptions(z.object(shape), config);
  } catch (error) {
    throw new InputError(`${file}: ${(error as Error).message}`);
  }
}

export function expectClass(config: Json, supported: readonly string[], file: string): string {
  const name = config._class_name ?? supported[0];
  if (supported.includes(name as string)) return name as string;
  throw new InputError(
    `${file} is of the class ${JSON.stringify(name)}, which Langevin does not support here. It supports ${supported.join(', ')}.`,
  );
}

// Reads the keys of a diffusers config that change what its class computes.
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

/** An option that we lack, and that is by default switched off. */
export const off = only(null, false);
export const count = z.int().min(1);
export const activation = only('silu', 'swish', 'gelu', 'relu').transform((name) =>
  name === 'swish' ? 'silu' : name,
);
export const sampleSize = z
  .union([count, z.tuple([count, count])])
  .transform((size) => (typeof size === 'number' ? [size, size] : size));

/** Other keys are passed over, as diffusers does. So `shape` must also name the options of the class that we refuse. */
export function readOptions<Shape extends z.ZodRawShape>(
  config: Json,
  shape: Shape,
  file: string,
): z.output<z.ZodObject<Shape>> {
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

/** Our names for keys of diffusers whose values are the same on both sides. */
type Names = Readonly<Record<string, string>>;

export const underOurNames = (names: Names, theirs: Json): Json =>
  Object.fromEntries(Object.entries(names).map(([their, our]) => [our, theirs[their]]));

export const underTheirNames = (names: Names, ours: object): Json =>
  Object.fromEntries(Object.entries(names).map(([their, our]) => [their, (ours as Json)[our]]));

import * as z from './zod.js';

/** A whole number from 1 up. */
export const count = z.int().min(1);
export const seed = z.int().min(0);
/** A label for people. It changes nothing. */
export const name = z.string().optional().describe('A label of your own, kept with the config.');
/** A chance that is never a certainty. */
export const rate = z.number().min(0).lt(1);
/** The types in which floats are written. */
export const floatType = z.enum(['float32', 'float16', 'bfloat16']);
/** What frozen weights may be quantised to as they load. */
export const precision = z.enum(['int8', 'int4']);
export type Precision = z.output<typeof precision>;
export const signal = z.instanceof(AbortSignal).optional();

export function callback<Callback extends (...values: never[]) => unknown>(): z.Optional<
  z.ZodType<Callback, Callback>
> {
  return z.custom<Callback>((value) => typeof value === 'function', 'expected a function.').optional();
}

/** Any object with the given method, such as a sampler or an optimizer. It is kept as it is. */
export function objectWith<T>(method: keyof T & string, expected: string): z.Custom<T> {
  return z.custom<T>(
    (value) => typeof (value as T | undefined)?.[method] === 'function',
    `expected ${expected}.`,
  );
}

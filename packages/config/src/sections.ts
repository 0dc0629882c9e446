// A config as nested records, before its values are checked.

export type Section = Readonly<Record<string, unknown>>;

export const isSection = (value: unknown): value is Section =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/** `given`, with `defaults` wherever it is silent, at any depth. */
export function withDefaults<T>(given: T, defaults: unknown): T {
  if (given === undefined) return defaults as T;
  if (!isSection(given) || !isSection(defaults)) return given;
  const keys = Object.keys({ ...given, ...defaults });
  return Object.fromEntries(keys.map((key) => [key, withDefaults(given[key], defaults[key])])) as T;
}

import { InputError, suggest } from './errors.js';

/** Refuses an option that is not known. For ops and layers, where a schema would cost too much. */
export function expectOptions(what: string, options: object, known: readonly string[]): void {
  const isObject = typeof options === 'object' && options !== null;
  if (!isObject || 'dataId' in options)
    throw new InputError(
      `${what} takes an object of options (${known.join(', ')}), but got ${isObject ? 'a tensor' : String(options)}.`,
    );
  for (const [key, value] of Object.entries(options)) {
    if (value !== undefined && !known.includes(key))
      throw new InputError(`${what} has no option "${key}". ${suggest(key, known)}`);
  }
}

import { InputError, suggest } from './errors.js';
import { warn } from './warn.js';

/** Warns of an option that is ignored. For ops and layers, where a schema would cost too much. */
export function expectOptions(what: string, options: object, known: readonly string[]): void {
  if (options === null)
    throw new InputError(`${what} takes an object of options (${known.join(', ')}), but got null.`);
  if (typeof options !== 'object' || 'dataId' in options) {
    const given = typeof options === 'object' ? 'a tensor' : String(options);
    warn(`${what} takes an object of options (${known.join(', ')}), so it ignores ${given}.`);
    return;
  }
  for (const [key, value] of Object.entries(options)) {
    if (value !== undefined && !known.includes(key))
      warn(`${what} has no option "${key}", so it is ignored. ${suggest(key, known)}`);
  }
}

import { distance } from 'fastest-levenshtein';
import { withoutCredentials } from './credentials.js';

/** A fault in what the caller gave us. Its message names the cause and, where there is one, the fix. */
export class InputError extends Error {
  override name = 'InputError';

  constructor(message = '', options?: ErrorOptions) {
    super(withoutCredentials(message), options);
  }
}

/** A sentence that offers the nearest of `known`, or else lists them. */
export function suggest(word: string, known: readonly string[]): string {
  const plain = (text: string): string => text.toLowerCase().replace(/[_\-\s]/g, '');
  const gap = (candidate: string): number => distance(plain(word), plain(candidate));
  const completions = known.filter(
    (candidate) => plain(word).length > 3 && plain(candidate).startsWith(plain(word)),
  );
  if (completions.length === 1) return `Did you mean "${completions[0]}"?`;
  const [nearest] = known.toSorted((a, b) => gap(a) - gap(b));
  if (nearest === undefined) return 'There is nothing to choose from.';
  if (gap(nearest) <= Math.max(1, word.length / 3)) return `Did you mean "${nearest}"?`;
  return `Choose from: ${known.slice(0, 30).join(', ')}${known.length > 30 ? ', …' : '.'}`;
}

/** The entry of `table` called `name`. `what` names the kind of entry in the error. */
export function lookUp<T>(table: Readonly<Record<string, T>>, name: string, what: string): T {
  if (Object.hasOwn(table, name)) return table[name];
  throw new InputError(
    `Unknown ${what} ${JSON.stringify(name)}. ${suggest(String(name), Object.keys(table))}`,
  );
}

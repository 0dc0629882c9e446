import { InputError } from '@langevin/config';

/** A string matches whole parts of a dotted name, anywhere in it, and `*` stands for any text. */
export type NamePattern = string | RegExp;

function expressionOf(pattern: NamePattern): RegExp {
  if (pattern instanceof RegExp) return pattern;
  if (typeof pattern !== 'string')
    throw new InputError(`A pattern must be a string or a RegExp, not ${JSON.stringify(pattern)}.`);
  const literals = pattern.split(/\*+/).map((text) => text.replace(/\W/g, '\\$&'));
  return new RegExp(`(^|\\.)${literals.join('.*')}($|\\.)`);
}

/** The names that any pattern matches. Each pattern must match one. `kind` says what the names are of. */
export function matchingNames(
  names: readonly string[],
  patterns: readonly NamePattern[],
  kind: string,
): Set<string> {
  if (patterns.length === 0) throw new InputError(`Give at least one pattern. "*" matches every ${kind}.`);
  return new Set(
    patterns.flatMap((pattern) => {
      const expression = expressionOf(pattern);
      const matches = names.filter((name) => name.search(expression) >= 0);
      if (matches.length > 0) return matches;
      const starts = new Set(names.map((name) => name.split('.')[0]));
      throw new InputError(
        `The pattern ${typeof pattern === 'string' ? JSON.stringify(pattern) : pattern} matches no ${kind}. Their names start with ${[...starts].slice(0, 12).join(', ')}.`,
      );
    }),
  );
}

// Translates between diffusers' names and those of a network's original code, in both directions from one table.

/** Where a tensor or a layer of diffusers is in the original network. */
export interface OriginalPlace {
  name: string;
  /** For q, k and v, which are fused there: which third of the rows it is. */
  third?: 0 | 1 | 2;
  /** The two halves of its rows have changed places. */
  swapped?: boolean;
  /** It is kept as [in, out]. */
  transposed?: boolean;
}

type Cut = Omit<OriginalPlace, 'name'>;

/**
 * The start of a name in diffusers and in the original, with `#` for a number that both share. Then come the rules
 * for the rest of the name, or how the tensor is cut. What no rule matches is the same on both sides.
 */
export type Rule = readonly [diffusers: string, original: string, then?: readonly Rule[] | Cut];

export const fused = (names: readonly [string, string, string], original: string): Rule[] =>
  names.map((name, third) => [name, original, { third: third as 0 | 1 | 2 }]);

/** Every rule with the longest match applies, which is three of them for a fused tensor. */
function translate(path: readonly string[], rules: readonly Rule[], from: 0 | 1): OriginalPlace[] {
  const lengthOf = (rule: Rule): number => {
    const start = rule[from].split('.');
    return start.every((part, at) => (part === '#' ? /^\d+$/.test(path[at]) : part === path[at]))
      ? start.length
      : 0;
  };
  const lengths = rules.map(lengthOf);
  const longest = Math.max(0, ...lengths);
  if (longest === 0) return [{ name: path.join('.') }];
  return rules
    .filter((_, at) => lengths[at] === longest)
    .flatMap((rule) => {
      const start = (rule[1 - from] as string).replace('#', path[rule[from].split('.').indexOf('#')]);
      const [inner, cut] = Array.isArray(rule[2]) ? [rule[2], {}] : [[], rule[2]];
      return translate(path.slice(longest), inner, from).map((rest) => ({
        ...cut,
        ...rest,
        name: rest.name ? `${start}.${rest.name}` : start,
      }));
    });
}

/** `name` is that of a tensor or of a layer. */
export const toOriginal = (name: string, rules: readonly Rule[]): OriginalPlace =>
  translate(name.split('.'), rules, 0)[0];

/** For the tensors of an original network: their places, by diffusers' names. */
export const fromOriginal = (names: Iterable<string>, rules: readonly Rule[]): Map<string, OriginalPlace> =>
  new Map(
    [...names].flatMap((name) =>
      translate(name.split('.'), rules, 1).map((place) => [place.name, { ...place, name }] as const),
    ),
  );

/** The numbers that follow `prefix` and a dot in `names`, in their order. */
export function indicesUnder(names: Iterable<string>, prefix: string): number[] {
  const found = new Set<number>();
  for (const name of names)
    if (name.startsWith(`${prefix}.`)) found.add(Number.parseInt(name.slice(prefix.length + 1), 10));
  return [...found].filter(Number.isInteger).sort((a, b) => a - b);
}

/** At most `count` entries from all over a list. */
export function evenlySpaced<T>(list: readonly T[], count: number): T[] {
  const length = Math.min(count, list.length);
  return Array.from({ length }, (_, index) => list[Math.floor((index * list.length) / length)]);
}

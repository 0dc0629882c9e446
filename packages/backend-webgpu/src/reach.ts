// A kernel says which entries each part of its work reaches, so that it can run on tensors longer than a binding.

export type Range = readonly [first: number, end: number];

/** A range that holds every entry which the units of work from `first` to `end` read or write. It may hold more. */
export type Reach = (first: number, end: number) => Range;

/** By the names of a shader's inputs and outputs. A tensor without one is needed whole. */
export type Reaches = Record<string, Reach>;

export const ENTRYWISE: Reach = (first, end) => [first, end];

/** Each run of so many `units` has a run of `entries` to itself. */
export const inRows =
  (units: number, entries = units): Reach =>
  (first, end) => [Math.floor(first / units) * entries, Math.ceil(end / units) * entries];

/** A unit reaches `extent` entries from `startOf(unit)` on, which never falls. */
export const startingAt =
  (startOf: (unit: number) => number, extent: number): Reach =>
  (first, end) => [startOf(first), startOf(end - 1) + extent];

export const reaching = (names: string[], reach = ENTRYWISE): Reaches =>
  Object.fromEntries(names.map((name) => [name, reach]));

/** The same reaches for other units of work, which `toUnits` turns into theirs. */
export const through = (toUnits: Reach, reaches: Reaches = {}): Reaches =>
  Object.fromEntries(
    Object.entries(reaches).map(([name, reach]): [string, Reach] => [
      name,
      (first, end) => reach(...toUnits(first, end)),
    ]),
  );

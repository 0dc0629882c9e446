// The mark is on the function and not on its object, so that a user's wrapper, which may keep its argument, has none.
const MARK = Symbol.for('langevin.borrowing');

/** Declares that `use` is synchronous and keeps nothing of its argument, so it may be lent a backend's own memory. */
export function markBorrowing<Use extends (values: Float32Array) => void>(use: Use): Use {
  return Object.assign(use, { [MARK]: true });
}

export function isBorrowing(use: (values: Float32Array) => unknown): boolean {
  return MARK in use;
}

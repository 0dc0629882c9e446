import { Address, at, scratch } from '../memory';
// scripts/compile.ts makes this module from operators.ts.
import { operateRun } from '../operator-loops';
import { readView, View } from '../view';

/** Entries at a time, so that the copies of broadcast operands stay in the first-level cache. */
const RUN = 1024;

// @inline
function contiguous(slot: i32, x: Address, view: View, begin: i32, end: i32): Address {
  if (!view) return at(x, begin);
  const copy = at(scratch, slot * RUN);
  readView(copy, x, view, begin, end);
  return copy;
}

/**
 * Applies a function of operators.ts to as many of a, b and c as it takes. Only a broadcast operand has a view.
 * It writes whole vectors, so y must start a block of the heap, which ends in padding.
 */
export function elementwise(
  begin: i32,
  end: i32,
  y: Address,
  operator: i32,
  a: Address,
  aView: View,
  b: Address,
  bView: View,
  c: Address,
  cView: View,
): void {
  for (let first = begin; first < end; first += RUN) {
    const last = min(end, first + RUN);
    operateRun(
      operator,
      at(y, first),
      last - first,
      contiguous(0, a, aView, first, last),
      contiguous(1, b, bView, first, last),
      contiguous(2, c, cView, first, last),
    );
  }
}

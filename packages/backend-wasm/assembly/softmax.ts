// Softmax down the columns of a table of scores, one block of keys at a time (Milakov and Gimelshein 2018).
import { boundedExp2 } from './elementary';
import { Address, at } from './memory';
import { Loop, native } from './native';
import { add, div, mul, read, splat, sub, write } from './vector';

/** The columns of a table. In step with src/kernels/attention.ts. */
export const QUERIES = 64;

// The rows of the running values, which cover the keys so far.
const HIGHEST = 0;
const TOTAL = QUERIES;
/** What the last step has multiplied the earlier weights by. */
export const CORRECTION = 2 * QUERIES;
/** One over the total, or 0 for a query with no key. */
export const SHARE = 3 * QUERIES;
export const RUNNING_FLOATS = 4 * QUERIES;

/** 2ᵗ for t ≤ 0. It is 0 below −86, so that a hidden key has no weight at all. */
// @inline
function vanishingExp2(t: v128): v128 {
  return v128.andnot(boundedExp2(t), f32x4.lt(t, splat(-86)));
}

/** Replaces each score s by e^(scale·(s − highest)), for one more block of keys. */
export function softmaxStep(
  table: Address,
  running: Address,
  count: i32,
  tokens: i32,
  scale: f32,
  isFirst: bool,
): void {
  if (native(Loop.SoftmaxStep, table, running, count, tokens, reinterpret<i32>(scale), <i32>isFirst)) return;
  const end = tokens * QUERIES;
  const factor = splat(scale * <f32>Math.LOG2E);
  for (let query = 0; query < count; query += 4) {
    const before = isFirst ? splat(-f32.MAX_VALUE) : read(running, HIGHEST + query);
    let highest = before;
    for (let index = query; index < end; index += QUERIES) highest = f32x4.pmax(highest, read(table, index));
    const correction = vanishingExp2(mul(sub(before, highest), factor));
    let total = isFirst ? splat(0) : mul(read(running, TOTAL + query), correction);
    let entry = query;
    do {
      const weight = vanishingExp2(mul(sub(read(table, entry), highest), factor));
      write(table, entry, weight);
      total = add(total, weight);
      entry += QUERIES;
    } while (entry < end);
    write(running, HIGHEST + query, highest);
    write(running, TOTAL + query, total);
    write(running, CORRECTION + query, correction);
    write(running, SHARE + query, v128.and(div(splat(1), total), f32x4.ne(total, splat(0))));
  }
}

/** Multiplies `rows` rows of a table by one row of the running values. */
export function scaleColumns(table: Address, running: Address, which: i32, count: i32, rows: i32): void {
  if (native(Loop.ScaleColumns, table, at(running, which), count, rows)) return;
  for (let query = 0; query < count; query += 4) {
    const factor = read(running, which + query);
    for (let index = query; index < rows * QUERIES; index += QUERIES)
      write(table, index, mul(read(table, index), factor));
  }
}

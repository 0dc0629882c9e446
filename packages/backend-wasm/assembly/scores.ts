// Attention scores for a block of queries, as [keys, QUERIES]: lanes are queries, so no sum crosses lanes.

import { boundedExp2 } from './elementary';
import { gemm } from './gemm';
import { Address, at, roundUp, ZEROS } from './memory';
import { callerScratch, multiply } from './multiply';
import { finishLoops, Loop, native } from './native';
import { transpose, zeroRun } from './runs';
import { add, div, mul, mulAdd, read, splat, sub, write, writeBelow } from './vector';

export const QUERIES = 32;

/** Stands for the position of a block's first query when attention is not causal, as no key comes after it. */
export const AFTER_ALL_KEYS: i32 = 2 ** 30;

/** The first or second table of scores. In step with the scratch size in src/kernels/attention.ts. */
// @inline
export function scoreTable(index: i32, tokens: i32, headWidth: i32): Address {
  return at(callerScratch(), (headWidth + index * tokens) * QUERIES);
}

/** table[t, q] = all[t]·block[q], for one head of every token and of `count` queries. */
export function dotProducts(
  table: Address,
  all: Address,
  allWidth: i32,
  block: Address,
  width: i32,
  count: i32,
  tokens: i32,
  headWidth: i32,
): void {
  const transposed = callerScratch();
  if (count % 8 !== 0) {
    finishLoops();
    zeroRun(transposed, headWidth * QUERIES);
  }
  transpose(transposed, QUERIES, block, width, count, headWidth);
  gemm(table, QUERIES, ZEROS, 0, all, allWidth, 1, transposed, QUERIES, tokens, roundUp(count, 8), headWidth);
}

/** block[q] = Σ table[t, q]·all[t], the way back from `dotProducts`. */
// @inline
export function weighKeys(
  block: Address,
  width: i32,
  table: Address,
  all: Address,
  allWidth: i32,
  count: i32,
  tokens: i32,
  headWidth: i32,
): void {
  multiply(block, width, ZEROS, 0, table, 1, QUERIES, all, allWidth, 1, count, headWidth, tokens);
}

/** Replaces s by scale·s + bias, which is [count, tokens] with rows `stride` apart. It overwrites `spare`. */
export function addBias(
  table: Address,
  spare: Address,
  bias: Address,
  stride: i32,
  count: i32,
  tokens: i32,
  scale: f32,
): void {
  transpose(spare, QUERIES, bias, stride, count, tokens);
  finishLoops();
  for (let row = 0; row < tokens * QUERIES; row += QUERIES) {
    for (let index = row; index < row + count; index += 4)
      writeBelow(table, index, row + count, mulAdd(read(table, index), splat(scale), read(spare, index)));
  }
}

/** Replaces s by factor·s + offset where the key is masked, or comes after the query. */
function changeHidden(
  table: Address,
  mask: Address,
  position: i32,
  count: i32,
  tokens: i32,
  factor: f32,
  offset: f32,
): void {
  finishLoops();
  for (let token = 0; token < tokens; token++) {
    const hidden = mask && load<f32>(at(mask, token)) === 0 ? count : token - position;
    if (hidden <= 0) continue;
    const row = at(table, token * QUERIES);
    let query = 0;
    for (; query + 4 < hidden; query += 4)
      write(row, query, mulAdd(read(row, query), splat(factor), splat(offset)));
    writeBelow(row, query, hidden, mulAdd(read(row, query), splat(factor), splat(offset)));
  }
}

function softmax(table: Address, count: i32, tokens: i32, scale: f32): void {
  if (native(Loop.SoftmaxColumns, table, count, tokens, reinterpret<i32>(scale))) return;
  const end = tokens * QUERIES;
  const factor = splat(scale * <f32>Math.LOG2E);
  for (let query = 0; query < count; query += 4) {
    let highest = read(table, query);
    for (let index = query; index < end; index += QUERIES) highest = f32x4.pmax(highest, read(table, index));
    let total = splat(0);
    let entry = query;
    do {
      const weight = boundedExp2(mul(sub(read(table, entry), highest), factor));
      write(table, entry, weight);
      total = add(total, weight);
      entry += QUERIES;
    } while (entry < end);
    const share = div(splat(1), total);
    for (let index = query; index < end; index += QUERIES)
      write(table, index, mul(read(table, index), share));
  }
}

/**
 * Replaces each column s by softmax(scale·s), over the keys that `mask` keeps, if there is one, and that do not
 * come after the column's query. The first query is at `position`.
 */
export function softmaxColumns(
  table: Address,
  mask: Address,
  position: i32,
  count: i32,
  tokens: i32,
  scale: f32,
): void {
  const hidesKeys = mask !== ZEROS || position < tokens;
  if (hidesKeys) changeHidden(table, mask, position, count, tokens, 1, -1e30);
  softmax(table, count, tokens, scale);
  if (hidesKeys) changeHidden(table, mask, position, count, tokens, 0, 0);
}

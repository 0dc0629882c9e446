// Attention scores for a block of queries, as [keys, QUERIES]: lanes are queries, so no sum crosses lanes.

import { boundedExp2 } from './elementary';
import { gemm } from './gemm';
import { Address, at, roundUp, ZEROS } from './memory';
import { callerScratch } from './multiply';
import { finishLoops, Loop, native } from './native';
import { transpose, zeroRun } from './runs';
import { add, div, mul, mulAdd, read, splat, sub, write } from './vector';

export const QUERIES = 32;

/** The first or second table of scores. In step with the scratch size in src/kernels/attention.ts. */
// @inline
export function scoreTable(index: i32, tokens: i32, headWidth: i32): Address {
  return at(callerScratch(), (headWidth + index * tokens) * QUERIES);
}

/** table[t, q] = all[t]·block[q], for one head of every token and of `count` queries. */
export function dotProducts(
  table: Address,
  all: Address,
  block: Address,
  count: i32,
  tokens: i32,
  width: i32,
  headWidth: i32,
): void {
  const transposed = callerScratch();
  if (count % 8 !== 0) {
    finishLoops();
    zeroRun(transposed, headWidth * QUERIES);
  }
  transpose(transposed, QUERIES, block, width, count, headWidth);
  gemm(table, QUERIES, ZEROS, 0, all, width, 1, transposed, QUERIES, tokens, roundUp(count, 8), headWidth);
}

/** Replaces s by factor·s + offset in the rows of masked keys. */
function changeMasked(
  table: Address,
  mask: Address,
  count: i32,
  tokens: i32,
  factor: f32,
  offset: f32,
): void {
  finishLoops();
  for (let token = 0; token < tokens; token++) {
    if (load<f32>(at(mask, token)) !== 0) continue;
    const row = at(table, token * QUERIES);
    for (let query = 0; query < count; query += 4)
      write(row, query, mulAdd(read(row, query), splat(factor), splat(offset)));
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

/** Replaces each column s by softmax(scale·s), over the keys that `mask` keeps, if there is one. */
export function softmaxColumns(table: Address, mask: Address, count: i32, tokens: i32, scale: f32): void {
  if (mask) changeMasked(table, mask, count, tokens, 1, -1e30);
  softmax(table, count, tokens, scale);
  if (mask) changeMasked(table, mask, count, tokens, 0, 0);
}

// Attention scores for a block of queries, as [keys, QUERIES]: lanes are queries, so no sum crosses lanes.

import { gemm } from './gemm';
import { Address, at, roundUp, ZEROS } from './memory';
import { finishLoops } from './native';
import { transpose, zeroRun } from './runs';
import { QUERIES } from './softmax';
import { add, mulAdd, read, splat, writeBelow } from './vector';

/** Stands for the position of a block's first query when attention is not causal, as no key comes after it. */
export const AFTER_ALL_KEYS: i32 = 2 ** 30;

/** Writes one head of `count` queries as the columns of a table. */
export function transposeQueries(
  table: Address,
  block: Address,
  width: i32,
  count: i32,
  headWidth: i32,
): void {
  if (count % 8 !== 0) {
    finishLoops();
    zeroRun(table, headWidth * QUERIES);
  }
  transpose(table, QUERIES, block, width, count, headWidth);
}

/** table[t, q] = all[t]·transposed[:, q], for one head of every token. */
// @inline
export function dotProducts(
  table: Address,
  all: Address,
  allWidth: i32,
  transposed: Address,
  count: i32,
  tokens: i32,
  headWidth: i32,
): void {
  gemm(table, QUERIES, ZEROS, 0, all, allWidth, 1, transposed, QUERIES, tokens, roundUp(count, 8), headWidth);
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

/** Adds −∞ where `mask` leaves a key out, or it comes after the query. The first query is at `position`. */
export function hideKeys(table: Address, mask: Address, position: i32, count: i32, tokens: i32): void {
  if (mask === ZEROS && position >= tokens) return;
  finishLoops();
  for (let token = 0; token < tokens; token++) {
    const hidden = mask && load<f32>(at(mask, token)) === 0 ? count : min(count, token - position);
    const row = at(table, token * QUERIES);
    for (let query = 0; query < hidden; query += 4)
      writeBelow(row, query, hidden, add(read(row, query), splat(-Infinity)));
  }
}

import { Address, at, atOrZeros, ZEROS } from './memory';
import { narrowTiles } from './narrow-tiles';
import { Loop, native } from './native';
import { mulAdd } from './vector';

/** Columns of a tile: one cache line of B a step. */
export const TILE_COLUMNS = 16;

/**
 * Sixteen columns, in tiles of 2×16. Eight sums are the most that 16 registers hold, and this shape needs the fewest
 * addresses. Distances are in bytes. The loop is not unrolled, since V8 would load ahead and spill.
 */
function wideTiles(
  c: Address,
  cBytes: i32,
  start: Address,
  startBytes: i32,
  a: Address,
  aBytes: i32,
  aStepBytes: i32,
  b: Address,
  bBytes: i32,
  rows: i32,
  depth: i32,
): void {
  const endB = b + depth * bBytes;
  for (let left = rows; left > 0; left -= 2) {
    // Past the last row, the tile repeats that row.
    if (left === 1) {
      cBytes = 0;
      startBytes = 0;
      aBytes = 0;
    }
    let upper0 = v128.load(start);
    let upper1 = v128.load(start, 16);
    let upper2 = v128.load(start, 32);
    let upper3 = v128.load(start, 48);
    let lower0 = v128.load(start + startBytes);
    let lower1 = v128.load(start + startBytes, 16);
    let lower2 = v128.load(start + startBytes, 32);
    let lower3 = v128.load(start + startBytes, 48);
    let nextA = a;
    let nextB = b;
    do {
      const upper = v128.load32_splat(nextA);
      const lower = v128.load32_splat(nextA + aBytes);
      const b0 = v128.load(nextB);
      const b1 = v128.load(nextB, 16);
      const b2 = v128.load(nextB, 32);
      const b3 = v128.load(nextB, 48);
      upper0 = mulAdd(upper, b0, upper0);
      lower0 = mulAdd(lower, b0, lower0);
      upper1 = mulAdd(upper, b1, upper1);
      lower1 = mulAdd(lower, b1, lower1);
      upper2 = mulAdd(upper, b2, upper2);
      lower2 = mulAdd(lower, b2, lower2);
      upper3 = mulAdd(upper, b3, upper3);
      lower3 = mulAdd(lower, b3, lower3);
      nextA += aStepBytes;
      nextB += bBytes;
    } while (nextB !== endB);
    storeRow(c, upper0, upper1, upper2, upper3);
    storeRow(c + cBytes, lower0, lower1, lower2, lower3);
    c += 2 * cBytes;
    start += 2 * startBytes;
    a += 2 * aBytes;
  }
}

// @inline
function storeRow(address: Address, first: v128, second: v128, third: v128, fourth: v128): void {
  v128.store(address, first);
  v128.store(address, second, 16);
  v128.store(address, third, 32);
  v128.store(address, fourth, 48);
}

/**
 * C = start + A·B for operands that are in cache, and a depth of at least 1.
 * A[i, k] is at i·aStride + k·aStep. `start` may be C itself, a row (stride 0) or ZEROS.
 * Each entry is summed in order of k, so it does not depend on how a product is cut into blocks.
 * Meanwhile native code brings `aheadFloats` from `ahead` on into the cache, for a later product.
 */
export function gemm(
  c: Address,
  cStride: i32,
  start: Address,
  startStride: i32,
  a: Address,
  aStride: i32,
  aStep: i32,
  b: Address,
  bStride: i32,
  rows: i32,
  columns: i32,
  depth: i32,
  ahead: Address = ZEROS,
  aheadFloats: i32 = 0,
): void {
  if (
    native(
      Loop.Gemm,
      c,
      cStride,
      start,
      start === ZEROS ? 0 : startStride,
      a,
      aStride,
      aStep,
      b,
      bStride,
      rows,
      columns,
      depth,
      ahead,
      aheadFloats << 2,
    )
  )
    return;
  const startBytes = start === ZEROS ? 0 : startStride << 2;
  let column = 0;
  for (; column + TILE_COLUMNS <= columns; column += TILE_COLUMNS) {
    wideTiles(
      at(c, column),
      cStride << 2,
      atOrZeros(start, column),
      startBytes,
      a,
      aStride << 2,
      aStep << 2,
      at(b, column),
      bStride << 2,
      rows,
      depth,
    );
  }
  if (column === columns) return;
  narrowTiles(
    at(c, column),
    cStride,
    atOrZeros(start, column),
    startStride,
    a,
    aStride,
    aStep,
    at(b, column),
    bStride,
    rows,
    columns - column,
    depth,
  );
}

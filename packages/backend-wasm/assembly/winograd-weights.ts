// G·g·Gᵀ, in blocks of up to MAX_CHANNELS input channels by one panel of output channels.

import { PANEL } from './gemm';
import { Address, at } from './memory';
import { Loop, native, nativeLanes } from './native';
import { add, mulAdd, read, splat, sub, times } from './vector';
import { MAX_CHANNELS, staging } from './winograd';

/** A block is 36 of these. The spare row puts them into different cache sets. */
export const WEIGHT_PLANE = (MAX_CHANNELS + 1) * PANEL;
export const WEIGHT_BLOCK = 36 * WEIGHT_PLANE;
const STEP_BYTES = 4 * WEIGHT_PLANE;

// Rows 1 and 2 of G are ends ∓ middle, and rows 3 and 4 are farEnds ± middle/2.

// @inline
function ends(first: v128, last: v128): v128 {
  return times(add(first, last), -1.0 / 6);
}

// @inline
function farEnds(first: v128, last: v128): v128 {
  return mulAdd(first, splat(1.0 / 24), times(last, 1.0 / 6));
}

/** (g0, g1, g2)·Gᵀ, as one row of the 6×6 positions. */
// @inline
function writeRow(block: Address, row: i32, g0: v128, g1: v128, g2: v128): void {
  const to = at(block, 6 * row * WEIGHT_PLANE);
  const near = ends(g0, g2);
  const far = farEnds(g0, g2);
  const middle = times(g1, 1.0 / 6);
  const half = times(middle, 0.5);
  v128.store(to, times(g0, 0.25));
  v128.store(to, sub(near, middle), STEP_BYTES);
  v128.store(to, add(near, middle), 2 * STEP_BYTES);
  v128.store(to, add(far, half), 3 * STEP_BYTES);
  v128.store(to, sub(far, half), 4 * STEP_BYTES);
  v128.store(to, g2, 5 * STEP_BYTES);
}

/** Rows a + b and a − b. */
// @inline
function writeRowPair(
  block: Address,
  sumRow: i32,
  gapRow: i32,
  a0: v128,
  a1: v128,
  a2: v128,
  b0: v128,
  b1: v128,
  b2: v128,
): void {
  writeRow(block, sumRow, add(a0, b0), add(a1, b1), add(a2, b2));
  writeRow(block, gapRow, sub(a0, b0), sub(a1, b1), sub(a2, b2));
}

/** One block, from `rows` input channels. `tap` is the distance between the weight's nine matrices. */
export function transformWeightBlock(
  block: Address,
  weight: Address,
  tap: i32,
  stride: i32,
  rows: i32,
): void {
  if (native(Loop.TransformWeightBlock, block, weight, tap, stride, rows)) return;
  let index = 0;
  do {
    const to = at(block, index);
    const top = at(weight, (index >>> 4) * stride + (index & (PANEL - 1)));
    const centre = at(top, 3 * tap);
    const bottom = at(top, 6 * tap);
    const top0 = read(top, 0);
    const top1 = read(top, tap);
    const top2 = read(top, 2 * tap);
    writeRow(to, 0, times(top0, 0.25), times(top1, 0.25), times(top2, 0.25));
    const bottom0 = read(bottom, 0);
    const bottom1 = read(bottom, tap);
    const bottom2 = read(bottom, 2 * tap);
    writeRow(to, 5, bottom0, bottom1, bottom2);
    const middle0 = times(read(centre, 0), 1.0 / 6);
    const middle1 = times(read(centre, tap), 1.0 / 6);
    const middle2 = times(read(centre, 2 * tap), 1.0 / 6);
    writeRowPair(
      to,
      2,
      1,
      ends(top0, bottom0),
      ends(top1, bottom1),
      ends(top2, bottom2),
      middle0,
      middle1,
      middle2,
    );
    writeRowPair(
      to,
      3,
      4,
      farEnds(top0, bottom0),
      farEnds(top1, bottom1),
      farEnds(top2, bottom2),
      times(middle0, 0.5),
      times(middle1, 0.5),
      times(middle2, 0.5),
    );
    index += 4;
  } while (index < rows * PANEL);
}

/** WebAssembly has no prefetch, but a tight loop of loads has many cache lines on their way at once. */
export function prefetchWeights(weight: Address, tap: i32, stride: i32, rows: i32, columns: i32): void {
  if (nativeLanes) return;
  let bits = 0;
  for (let matrix = 0; matrix < 9; matrix++) {
    for (let row = 0; row < rows; row++) {
      const line = at(weight, matrix * tap + row * stride);
      for (let column = 0; column < columns; column += PANEL) bits |= load<i32>(at(line, column));
    }
  }
  store<i32>(staging(), bits);
}

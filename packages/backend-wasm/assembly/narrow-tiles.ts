import { Address, at, ZEROS } from './memory';
import { mulAdd, splat, storeFirst } from './vector';

/** Tiles of 4×8, for any number of columns. */
export function narrowTiles(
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
): void {
  const aBytes = aStep << 2;
  const bBytes = bStride << 2;
  for (let row = 0; row < rows; row += 4) {
    // Past the last row, the tile repeats that row.
    const row1 = min(row + 1, rows - 1);
    const row2 = min(row + 2, rows - 1);
    const row3 = min(row + 3, rows - 1);
    const a0 = at(a, row * aStride);
    const to1 = ((row1 - row) * aStride) << 2;
    const to2 = ((row2 - row) * aStride) << 2;
    const to3 = ((row3 - row) * aStride) << 2;
    for (let column = 0; column < columns; column += 8) {
      let left0 = splat(0);
      let left1 = left0;
      let left2 = left0;
      let left3 = left0;
      let right0 = left0;
      let right1 = left0;
      let right2 = left0;
      let right3 = left0;
      if (start !== ZEROS) {
        const start0 = at(start, row * startStride + column);
        const start1 = at(start, row1 * startStride + column);
        const start2 = at(start, row2 * startStride + column);
        const start3 = at(start, row3 * startStride + column);
        left0 = v128.load(start0);
        right0 = v128.load(start0, 16);
        left1 = v128.load(start1);
        right1 = v128.load(start1, 16);
        left2 = v128.load(start2);
        right2 = v128.load(start2, 16);
        left3 = v128.load(start3);
        right3 = v128.load(start3, 16);
      }
      let nextA = a0;
      let nextB = at(b, column);
      const endB = nextB + depth * bBytes;
      do {
        const left = v128.load(nextB);
        const right = v128.load(nextB, 16);
        const x0 = v128.load32_splat(nextA);
        left0 = mulAdd(x0, left, left0);
        right0 = mulAdd(x0, right, right0);
        const x1 = v128.load32_splat(nextA + to1);
        left1 = mulAdd(x1, left, left1);
        right1 = mulAdd(x1, right, right1);
        const x2 = v128.load32_splat(nextA + to2);
        left2 = mulAdd(x2, left, left2);
        right2 = mulAdd(x2, right, right2);
        const x3 = v128.load32_splat(nextA + to3);
        left3 = mulAdd(x3, left, left3);
        right3 = mulAdd(x3, right, right3);
        nextA += aBytes;
        nextB += bBytes;
      } while (nextB !== endB);
      const lanes = columns - column;
      if (lanes >= 8 && row + 4 <= rows) {
        const corner = at(c, row * cStride + column);
        storeRow(corner, left0, right0, 8);
        storeRow(at(corner, cStride), left1, right1, 8);
        storeRow(at(corner, 2 * cStride), left2, right2, 8);
        storeRow(at(corner, 3 * cStride), left3, right3, 8);
        continue;
      }
      storeRow(at(c, row * cStride + column), left0, right0, lanes);
      storeRow(at(c, row1 * cStride + column), left1, right1, lanes);
      storeRow(at(c, row2 * cStride + column), left2, right2, lanes);
      storeRow(at(c, row3 * cStride + column), left3, right3, lanes);
    }
  }
}

// @inline
function storeRow(address: Address, left: v128, right: v128, lanes: i32): void {
  if (lanes >= 8) {
    v128.store(address, left);
    v128.store(address, right, 16);
  } else {
    storeFirst(address, left, lanes);
    storeFirst(address + 16, right, lanes - 4);
  }
}

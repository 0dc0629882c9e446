import { PANEL } from './gemm';
import { Address, at } from './memory';
import { add, mulAdd, read, splat, sub, times, write } from './vector';
import { staging } from './winograd';

// @inline
function writeG(to: Address, step: i32, g0: v128, g1: v128, g2: v128): void {
  write(to, 0, times(g0, 0.25));
  write(to, 5 * step, g2);
  const ends = times(add(g0, g2), -1.0 / 6);
  const middle = times(g1, 1.0 / 6);
  write(to, step, sub(ends, middle));
  write(to, 2 * step, add(ends, middle));
  const farEnds = mulAdd(g0, splat(1.0 / 24), times(g2, 1.0 / 6));
  const farMiddle = times(middle, 0.5);
  write(to, 3 * step, add(farEnds, farMiddle));
  write(to, 4 * step, sub(farEnds, farMiddle));
}

/** Input channels that are staged at once. The 18 staged blocks stay in the first-level cache. */
const ROWS = 8;
const BLOCK = ROWS * PANEL + 16;

/** G·g·Gᵀ for `rows` input channels and one panel of output channels, as 36 matrices [rows, PANEL]. */
export function transformWeightPanel(
  to: Address,
  plane: i32,
  weight: Address,
  tap: i32,
  stride: i32,
  rows: i32,
): void {
  const stage = staging();
  for (let first = 0; first < rows; first += ROWS) {
    const count = min(ROWS, rows - first) * PANEL;
    for (let x = 0; x < 3; x++) {
      const corner = at(weight, x * tap + first * stride);
      let index = 0;
      do {
        const g = at(corner, (index >> 4) * stride + (index & (PANEL - 1)));
        writeG(at(stage, x * BLOCK + index), 3 * BLOCK, read(g, 0), read(g, 3 * tap), read(g, 6 * tap));
        index += 4;
      } while (index < count);
    }
    for (let y = 0; y < 6; y++) {
      const line = at(stage, 3 * y * BLOCK);
      const target = at(to, 6 * y * plane + first * PANEL);
      let index = 0;
      do {
        const g = at(line, index);
        writeG(at(target, index), plane, v128.load(g), v128.load(g, 4 * BLOCK), v128.load(g, 8 * BLOCK));
        index += 4;
      } while (index < count);
    }
  }
}

/** The distance between the planes of a whole transformed weight, [panels, 36, channels + 1, PANEL]. */
// @inline
export function weightPlane(channels: i32): i32 {
  // The spare row puts the planes into different cache sets.
  return (channels + 1) * PANEL;
}

/** WebAssembly has no prefetch, but a tight loop of loads has many cache lines on their way at once. */
export function prefetchWeights(weight: Address, tap: i32, stride: i32, rows: i32, columns: i32): void {
  let bits = 0;
  for (let row = 0; row < 9 * rows; row++) {
    const line = at(weight, (row / rows) * tap + (row % rows) * stride);
    for (let column = 0; column < columns; column += PANEL) bits |= load<i32>(at(line, column));
  }
  store<i32>(staging(), bits);
}

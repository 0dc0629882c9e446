// From the 36 products of a tile to its 4×4 pixels.
import { Address, at, atOrZeros, ZEROS } from './memory';
import { Loop, native } from './native';
import { add, mulAdd, read, splat, storeFirst, sub, write } from './vector';
import { CELL, CELL_BYTES, LINE, PLANE, PLANE_BYTES, staging } from './winograd';

/** Aᵀ·M, into the staging area. */
function reduceColumns(products: Address, count: i32): void {
  const stage = staging();
  for (let column = 0; column < 6; column++) {
    let c = 0;
    do {
      const m = at(products, column * PLANE + c);
      const m1 = v128.load(m, 6 * PLANE_BYTES);
      const m2 = v128.load(m, 12 * PLANE_BYTES);
      const m3 = v128.load(m, 18 * PLANE_BYTES);
      const m4 = v128.load(m, 24 * PLANE_BYTES);
      const nearSum = add(m1, m2);
      const nearGap = sub(m1, m2);
      const farSum = add(m3, m4);
      const farGap = sub(m3, m4);
      const to = at(stage, column * CELL + c);
      write(to, 0, add(add(nearSum, farSum), read(m, 0)));
      write(to, LINE, add(add(farGap, farGap), nearGap));
      write(to, 2 * LINE, mulAdd(farSum, splat(4), nearSum));
      write(to, 3 * LINE, add(mulAdd(farGap, splat(8), nearGap), v128.load(m, 30 * PLANE_BYTES)));
      c += 4;
    } while (c < count);
  }
}

/** One staged line times A, plus the addends, as up to four pixels of y. */
// @inline
function finishRow(
  y: Address,
  line: Address,
  bias: Address,
  shift: Address,
  residual: Address,
  pixels: i32,
  channels: i32,
  count: i32,
  isWhole: bool,
): void {
  const residualStep = residual === ZEROS ? 0 : channels;
  let c = 0;
  do {
    const m = at(line, c);
    // Position 1 enters every pixel with weight 1, so it carries what they all share.
    const m1 = add(v128.load(m, CELL_BYTES), add(read(bias, c), read(shift, c)));
    const m2 = v128.load(m, 2 * CELL_BYTES);
    const m3 = v128.load(m, 3 * CELL_BYTES);
    const m4 = v128.load(m, 4 * CELL_BYTES);
    const nearSum = add(m1, m2);
    const nearGap = sub(m1, m2);
    const farSum = add(m3, m4);
    const farGap = sub(m3, m4);
    const to = at(y, c);
    const extra = at(residual, c);
    const y0 = add(add(nearSum, farSum), read(m, 0));
    const y1 = add(add(farGap, farGap), nearGap);
    const y2 = mulAdd(farSum, splat(4), nearSum);
    const y3 = add(mulAdd(farGap, splat(8), nearGap), v128.load(m, 5 * CELL_BYTES));
    const lanes = isWhole ? 4 : count - c;
    storeFirst(to, add(y0, read(extra, 0)), lanes);
    if (pixels > 1) storeFirst(at(to, channels), add(y1, read(extra, residualStep)), lanes);
    if (pixels > 2) storeFirst(at(to, 2 * channels), add(y2, read(extra, 2 * residualStep)), lanes);
    if (pixels > 3) storeFirst(at(to, 3 * channels), add(y3, read(extra, 3 * residualStep)), lanes);
    c += 4;
  } while (c < count);
}

/** Aᵀ·M·A plus the addends, as `rows` by `pixels` of y. `down` is the distance between rows. */
export function finishTile(
  y: Address,
  products: Address,
  bias: Address,
  shift: Address,
  residual: Address,
  rows: i32,
  pixels: i32,
  down: i32,
  channels: i32,
  count: i32,
): void {
  if (native(Loop.FinishTile, y, products, bias, shift, residual, rows, pixels, down, channels, count))
    return;
  reduceColumns(products, count);
  const whole = count & ~3;
  for (let row = 0; row < rows; row++) {
    const to = at(y, row * down);
    const line = at(staging(), row * LINE);
    const extra = atOrZeros(residual, row * down);
    // Constant arguments give the usual case a loop without branches.
    if (whole > 0 && pixels >= 4) finishRow(to, line, bias, shift, extra, 4, channels, whole, true);
    else if (whole > 0) finishRow(to, line, bias, shift, extra, pixels, channels, whole, true);
    if (whole < count)
      finishRow(
        at(to, whole),
        at(line, whole),
        at(bias, whole),
        at(shift, whole),
        atOrZeros(extra, whole),
        pixels,
        channels,
        count - whole,
        false,
      );
  }
}

// G·g·Gᵀ, one of its six rows at a time, for one panel of output channels.
import { Address, at, roundUp } from './memory';
import { PANEL } from './multiply';
import { Loop, native } from './native';
import { add, mul, mulAdd, read, splat, sub, times, write } from './vector';

/** The floats in a row of a transformed matrix. */
// @inline
export function weightPitch(outChannels: i32): i32 {
  return min(PANEL, roundUp(outChannels, 16));
}

/** The distance between the matrices of two positions. The spare row puts them into different cache sets. */
// @inline
export function weightPlane(channels: i32, pitch: i32): i32 {
  return (channels + 1) * pitch;
}

/** Row `y` of G·g·Gᵀ as six matrices, `plane` apart, of `rows` by `pitch`. The weight's nine are `tap` apart. */
export function transformWeightRow(
  to: Address,
  plane: i32,
  pitch: i32,
  weight: Address,
  tap: i32,
  stride: i32,
  rows: i32,
  y: i32,
): void {
  if (native(Loop.TransformWeightRow, to, plane, pitch, weight, tap, stride, rows, y)) return;
  // But for the last, a row of G is size·(1, p, p²) at one of the points p = 0, ±1 and ±2.
  const size: f32 = y === 0 ? 1.0 / 4 : y < 3 ? -1.0 / 6 : 1.0 / 24;
  const point = <f32>(((y + 1) >> 1) * (y & 1 ? 1 : -1));
  const top = splat(y === 5 ? 0 : size);
  const middle = splat(y === 5 ? 0 : size * point);
  const bottom = splat(y === 5 ? 1 : size * point * point);
  for (let row = 0; row < rows; row++) {
    let c = 0;
    do {
      const g = at(weight, row * stride + c);
      const g0 = mulAdd(read(g, 6 * tap), bottom, mulAdd(read(g, 3 * tap), middle, mul(read(g, 0), top)));
      const g1 = mulAdd(read(g, 7 * tap), bottom, mulAdd(read(g, 4 * tap), middle, mul(read(g, tap), top)));
      const g2 = mulAdd(
        read(g, 8 * tap),
        bottom,
        mulAdd(read(g, 5 * tap), middle, mul(read(g, 2 * tap), top)),
      );
      const near = times(add(g0, g2), -1.0 / 6);
      const far = mulAdd(g0, splat(1.0 / 24), times(g2, 1.0 / 6));
      const sixth = times(g1, 1.0 / 6);
      const twelfth = times(sixth, 0.5);
      const target = at(to, row * pitch + c);
      write(target, 0, times(g0, 0.25));
      write(target, plane, sub(near, sixth));
      write(target, 2 * plane, add(near, sixth));
      write(target, 3 * plane, add(far, twelfth));
      write(target, 4 * plane, sub(far, twelfth));
      write(target, 5 * plane, g2);
      c += 4;
    } while (c < pitch);
  }
}

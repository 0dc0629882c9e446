import { Address, at } from '../memory';
import { copyRun } from '../runs';

/** Items are rows. */
export function copyRows(
  begin: i32,
  end: i32,
  y: Address,
  yStride: i32,
  x: Address,
  xStride: i32,
  count: i32,
): void {
  for (let row = begin; row < end; row++) copyRun(at(y, row * yStride), at(x, row * xStride), count);
}

import { expInRange } from '../elementary';
import { Fold, foldRun } from '../fold';
import { Address, at } from '../memory';
import { div, read, splat, sub, write, writeBelow } from '../vector';

/** Below e to this power a weight is 0, since it would soon be subnormal, and slow. */
const LOWEST: f32 = -80;

// @inline
function weightOf(x: v128, highest: v128): v128 {
  const gap = sub(x, highest);
  return v128.andnot(expInRange(f32x4.pmax(gap, splat(LOWEST))), f32x4.lt(gap, splat(LOWEST)));
}

/** Items are rows. */
export function softmax(begin: i32, end: i32, y: Address, x: Address, width: i32): void {
  for (let row = begin; row < end; row++) {
    const source = at(x, row * width);
    const to = at(y, row * width);
    const highest = foldRun(Fold.Max, source, width);
    let c = 0;
    if (width >= 4) {
      do {
        write(to, c, weightOf(read(source, c), highest));
        c += 4;
      } while (c + 4 <= width);
    }
    writeBelow(to, c, width, weightOf(read(source, c), highest));
    const total = foldRun(Fold.Sum, to, width);
    for (c = 0; c < width; c += 4) writeBelow(to, c, width, div(read(to, c), total));
  }
}

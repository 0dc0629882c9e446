import { Address, at } from '../memory';
import { holdLoops, Loop, native, releaseLoops } from '../native';
import { rowInverseDeviation, rowMean } from '../row-moments';
import { add, mulAdd, read, splat, sub, times, writeBelow } from '../vector';

/** Items are tokens. */
export function layerNorm(
  begin: i32,
  end: i32,
  y: Address,
  x: Address,
  scale: Address,
  shift: Address,
  tokens: i32,
  width: i32,
  epsilon: f32,
): void {
  holdLoops();
  for (let token = begin; token < end; token++) {
    const row = at(x, token * width);
    const to = at(y, token * width);
    const scales = at(scale, (token / tokens) * width);
    const shifts = at(shift, (token / tokens) * width);
    if (native(Loop.LayerNorm, to, row, scales, shifts, width, reinterpret<i32>(epsilon))) continue;
    const mean = splat(rowMean(row, width));
    const inverseDeviation = rowInverseDeviation(row, width, mean, epsilon);
    for (let c = 0; c < width; c += 4) {
      const unit = times(sub(read(row, c), mean), inverseDeviation);
      writeBelow(to, c, width, mulAdd(unit, add(splat(1), read(scales, c)), read(shifts, c)));
    }
  }
  releaseLoops();
}

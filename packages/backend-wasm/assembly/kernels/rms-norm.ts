import { Address, at } from '../memory';
import { rowInverseRms } from '../row-moments';
import { mul, read, times, writeBelow } from '../vector';

/** Items are rows. */
export function rmsNorm(
  begin: i32,
  end: i32,
  y: Address,
  x: Address,
  weight: Address,
  width: i32,
  epsilon: f32,
): void {
  for (let item = begin; item < end; item++) {
    const row = at(x, item * width);
    const to = at(y, item * width);
    const inverseRms = rowInverseRms(row, width, epsilon);
    for (let c = 0; c < width; c += 4)
      writeBelow(to, c, width, mul(times(read(row, c), inverseRms), read(weight, c)));
  }
}

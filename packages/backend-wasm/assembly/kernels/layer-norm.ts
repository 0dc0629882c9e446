import { Address, at } from '../memory';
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
  for (let token = begin; token < end; token++) {
    const row = at(x, token * width);
    const modulation = (token / tokens) * width;
    const mean = splat(rowMean(row, width));
    const inverseDeviation = rowInverseDeviation(row, width, mean, epsilon);
    for (let c = 0; c < width; c += 4) {
      const unit = times(sub(read(row, c), mean), inverseDeviation);
      const gain = add(splat(1), read(scale, modulation + c));
      writeBelow(at(y, token * width), c, width, mulAdd(unit, gain, read(shift, modulation + c)));
    }
  }
}

import { Address, at } from '../memory';
import { rowInverseRms } from '../row-moments';
import { zeroRun } from '../runs';
import { add, keepFirst, mul, read, splat, sub, sumLanes, times, writeBelow } from '../vector';

/**
 * dx = (g − x̂·mean(g·x̂))/rms, with x̂ = x/rms and g = dy·weight.
 * An item is a part of `partRows` rows, which has its own row of dWeight.
 */
export function rmsNormGradient(
  begin: i32,
  end: i32,
  dx: Address,
  dWeight: Address,
  x: Address,
  weight: Address,
  dy: Address,
  rows: i32,
  width: i32,
  partRows: i32,
  epsilon: f32,
): void {
  for (let part = begin; part < end; part++) {
    const sums = at(dWeight, part * width);
    const partEnd = min(rows, (part + 1) * partRows);
    zeroRun(sums, width);
    for (let index = part * partRows; index < partEnd; index++) {
      const row = at(x, index * width);
      const upstream = at(dy, index * width);
      const to = at(dx, index * width);
      const inverseRms = rowInverseRms(row, width, epsilon);
      let product = splat(0);
      for (let c = 0; c < width; c += 4) {
        const term = mul(read(upstream, c), times(read(row, c), inverseRms));
        product = add(product, keepFirst(mul(term, read(weight, c)), width - c));
        writeBelow(sums, c, width, add(term, read(sums, c)));
      }
      const tilt = (sumLanes(product) / <f32>width) * inverseRms;
      for (let c = 0; c < width; c += 4) {
        const g = mul(read(upstream, c), read(weight, c));
        writeBelow(to, c, width, times(sub(g, times(read(row, c), tilt)), inverseRms));
      }
    }
  }
}

import { Address, at } from '../memory';
import { holdLoops, Loop, native, releaseLoops } from '../native';
import { rowInverseDeviation, rowMean } from '../row-moments';
import { zeroRun } from '../runs';
import { add, keepFirst, mul, mulAdd, read, splat, sub, sumLanes, times, writeBelow } from '../vector';

/** dx = (g − mean(g) − x̂·mean(g·x̂))/deviation, with g = dy·(1 + scale). Items are samples. */
export function layerNormGradient(
  begin: i32,
  end: i32,
  dx: Address,
  dScale: Address,
  dShift: Address,
  x: Address,
  scale: Address,
  dy: Address,
  tokens: i32,
  width: i32,
  epsilon: f32,
): void {
  for (let sample = begin; sample < end; sample++) {
    const scales = at(scale, sample * width);
    const scaleSums = at(dScale, sample * width);
    const shiftSums = at(dShift, sample * width);
    zeroRun(scaleSums, width);
    zeroRun(shiftSums, width);
    holdLoops();
    for (let token = sample * tokens; token < (sample + 1) * tokens; token++) {
      const row = at(x, token * width);
      const upstream = at(dy, token * width);
      const to = at(dx, token * width);
      const epsilonBits = reinterpret<i32>(epsilon);
      if (native(Loop.LayerNormGradient, to, scaleSums, shiftSums, row, scales, upstream, width, epsilonBits))
        continue;
      const mean = splat(rowMean(row, width));
      const inverseDeviation = rowInverseDeviation(row, width, mean, epsilon);
      let sum = splat(0);
      let product = splat(0);
      for (let c = 0; c < width; c += 4) {
        const unit = times(sub(read(row, c), mean), inverseDeviation);
        const gradient = read(upstream, c);
        const g = mul(gradient, add(splat(1), read(scales, c)));
        sum = add(sum, keepFirst(g, width - c));
        product = add(product, keepFirst(mul(g, unit), width - c));
        writeBelow(scaleSums, c, width, mulAdd(gradient, unit, read(scaleSums, c)));
        writeBelow(shiftSums, c, width, add(gradient, read(shiftSums, c)));
      }
      const offset = splat(sumLanes(sum) / <f32>width);
      const tilt = splat((sumLanes(product) / <f32>width) * inverseDeviation);
      for (let c = 0; c < width; c += 4) {
        const g = mul(read(upstream, c), add(splat(1), read(scales, c)));
        const along = mulAdd(sub(read(row, c), mean), tilt, offset);
        writeBelow(to, c, width, times(sub(g, along), inverseDeviation));
      }
    }
    releaseLoops();
  }
}

import { Address, at, blocksOf, scratch } from '../memory';
import { drawUniformPairs, interleaveHigh, interleaveLow } from '../threefry';
import { mul, read, splat, writeBelow } from '../vector';

/** An item is eight entries of one sample. `gain` is 1/(1 − rate). */
export function dropout(
  begin: i32,
  end: i32,
  y: Address,
  x: Address,
  keys: Address,
  sampleSize: i32,
  rate: f32,
  gain: f32,
): void {
  const perSample = blocksOf(sampleSize, 8);
  for (let item = begin; item < end; item++) {
    const sample = item / perSample;
    const index = 8 * (item % perSample);
    drawUniformPairs(scratch, at(keys, 2 * sample), index / 2);
    const even = v128.and(f32x4.ge(read(scratch, 0), splat(rate)), splat(gain));
    const odd = v128.and(f32x4.ge(read(scratch, 4), splat(rate)), splat(gain));
    const source = at(x, sample * sampleSize);
    const to = at(y, sample * sampleSize);
    writeBelow(to, index, sampleSize, mul(read(source, index), interleaveLow(even, odd)));
    writeBelow(to, index + 4, sampleSize, mul(read(source, index + 4), interleaveHigh(even, odd)));
  }
}

import { log, sinTurns } from '../elementary';
import { Address, at, blocksOf, scratch } from '../memory';
import { drawUniformPairs, interleaveHigh, interleaveLow } from '../threefry';
import { mul, read, splat, sub, times, writeBelow } from '../vector';

/** The Box-Muller transform. An item is eight entries of one sample. */
export function normalNoise(begin: i32, end: i32, y: Address, keys: Address, sampleSize: i32): void {
  const perSample = blocksOf(sampleSize, 8);
  for (let item = begin; item < end; item++) {
    const sample = item / perSample;
    const index = 8 * (item % perSample);
    drawUniformPairs(scratch, at(keys, 2 * sample), index / 2);
    const radius = f32x4.sqrt(times(log(read(scratch, 0)), -2));
    const turns = read(scratch, 4);
    const cosine = mul(radius, sinTurns(sub(splat(0.25), turns)));
    const sine = mul(radius, sinTurns(turns));
    const to = at(y, sample * sampleSize);
    writeBelow(to, index, sampleSize, interleaveLow(cosine, sine));
    writeBelow(to, index + 4, sampleSize, interleaveHigh(cosine, sine));
  }
}

import { Address, at } from '../memory';
import { copyRun } from '../runs';
import { rowOffset } from '../strided';

/** Makes a strided view contiguous. Items are rows of `count` entries that are `step` apart in x. */
export function copyStrided(
  begin: i32,
  end: i32,
  y: Address,
  x: Address,
  rank: i32,
  sizes: Address,
  strides: Address,
  count: i32,
  step: i32,
): void {
  for (let row = begin; row < end; row++) {
    const source = at(x, rowOffset(row, rank, sizes, strides));
    const to = at(y, row * count);
    if (step === 1) copyRun(to, source, count);
    else
      for (let index = 0; index < count; index++)
        store<i32>(at(to, index), load<i32>(at(source, index * step)));
  }
}

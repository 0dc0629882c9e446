import { Address, at } from '../memory';
import { keepFirst, mulAdd, read, splat, sumLanes } from '../vector';

/** Items are parts of `partSize` entries, each with its own sum. */
export function sumOfSquares(
  begin: i32,
  end: i32,
  sums: Address,
  x: Address,
  size: i32,
  partSize: i32,
): void {
  for (let part = begin; part < end; part++) {
    const partEnd = min((part + 1) * partSize, size);
    let sum = splat(0);
    for (let index = part * partSize; index < partEnd; index += 4) {
      const value = keepFirst(read(x, index), partEnd - index);
      sum = mulAdd(value, value, sum);
    }
    store<f32>(at(sums, part), sumLanes(sum));
  }
}

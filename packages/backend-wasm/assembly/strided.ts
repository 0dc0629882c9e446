import { Address, at } from './memory';

/** Where row number `row` starts, when rows are counted over `rank` axes with these sizes and strides. */
export function rowOffset(row: i32, rank: i32, sizes: Address, strides: Address): i32 {
  let offset = 0;
  let rest = row;
  for (let axis = rank - 1; axis >= 0; axis--) {
    const size = load<i32>(at(sizes, axis));
    offset += (rest % size) * load<i32>(at(strides, axis));
    rest /= size;
  }
  return offset;
}

import { Address, at, scratch } from '../memory';

/** A number that orders entries by value, and equal ones by who comes first. */
// @inline
function rankOf(row: Address, index: i32): i64 {
  // Adding 0 turns −0 into 0. Negative floats count downwards, so their bits are flipped.
  const bits = reinterpret<i32>(load<f32>(at(row, index)) + 0);
  return ((<i64>(bits ^ ((bits >> 31) >>> 1))) << 32) | <u32>~index;
}

// @inline
function rankAt(node: i32): i64 {
  return load<i64>(scratch + 8 * node);
}

/** Puts `rank` in place of the least of a binary heap of `size` ranks, which lies in the scratch memory. */
function replaceLeast(rank: i64, size: i32): void {
  let node = 0;
  for (let child = 1; child < size; child = 2 * node + 1) {
    if (child + 1 < size && rankAt(child + 1) < rankAt(child)) child++;
    if (rank <= rankAt(child)) break;
    store<i64>(scratch + 8 * node, rankAt(child));
    node = child;
  }
  store<i64>(scratch + 8 * node, rank);
}

/** The k largest entries of each row, from the largest down, for k of at least 1. Items are rows. */
export function topK(
  begin: i32,
  end: i32,
  values: Address,
  indices: Address,
  x: Address,
  width: i32,
  k: i32,
): void {
  for (let item = begin; item < end; item++) {
    const row = at(x, item * width);
    for (let node = 0; node < k; node++) store<i64>(scratch + 8 * node, i64.MIN_VALUE);
    for (let index = 0; index < width; index++) {
      const rank = rankOf(row, index);
      if (rank > rankAt(0)) replaceLeast(rank, k);
    }
    for (let place = k - 1; place >= 0; place--) {
      const index = ~(<i32>rankAt(0));
      store<i32>(at(indices, item * k + place), index);
      store<f32>(at(values, item * k + place), load<f32>(at(row, index)));
      replaceLeast(rankAt(place), place);
    }
  }
}

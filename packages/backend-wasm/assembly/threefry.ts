// Threefry-2x32 with 20 rounds on four counters at once, with the same bits as @langevin/backend's generator.
import { Address, at } from './memory';
import { add, splat, times, write } from './vector';

// @inline
function rotate(x: v128, bits: i32): v128 {
  return v128.or(i32x4.shl(x, bits), i32x4.shr_u(x, 32 - bits));
}

// @inline
function toUnit(bits: v128): v128 {
  return times(add(f32x4.convert_i32x4_s(i32x4.shr_u(bits, 9)), splat(0.5)), 1.0 / 8388608);
}

/** Writes the first uniform number of four counters from `counter` on, then the second of each. */
export function drawUniformPairs(to: Address, key: Address, counter: i32): void {
  let k0 = load<i32>(key);
  let k1 = load<i32>(at(key, 1));
  let k2 = 0x1bd11bda ^ k0 ^ k1;
  let a = i32x4.add(i32x4.splat(counter + k0), i32x4(0, 1, 2, 3));
  let b = i32x4.splat(k1);
  for (let group = 1; group <= 5; group++) {
    const isOdd = (group & 1) === 1;
    a = i32x4.add(a, b);
    b = v128.xor(isOdd ? rotate(b, 13) : rotate(b, 17), a);
    a = i32x4.add(a, b);
    b = v128.xor(isOdd ? rotate(b, 15) : rotate(b, 29), a);
    a = i32x4.add(a, b);
    b = v128.xor(isOdd ? rotate(b, 26) : rotate(b, 16), a);
    a = i32x4.add(a, b);
    b = v128.xor(isOdd ? rotate(b, 6) : rotate(b, 24), a);
    a = i32x4.add(a, i32x4.splat(k1));
    b = i32x4.add(b, i32x4.splat(k2 + group));
    const used = k0;
    k0 = k1;
    k1 = k2;
    k2 = used;
  }
  write(to, 0, toUnit(a));
  write(to, 4, toUnit(b));
}

// @inline
export function interleaveLow(a: v128, b: v128): v128 {
  return v128.shuffle<f32>(a, b, 0, 4, 1, 5);
}

// @inline
export function interleaveHigh(a: v128, b: v128): v128 {
  return v128.shuffle<f32>(a, b, 2, 6, 3, 7);
}

import { Address } from '../memory';
import { add, keepFirst, read, splat } from '../vector';

// @inline
function bits(value: i32): v128 {
  return i32x4.splat(value);
}

/** Drops the lowest `count` bits, rounding to the nearest with ties to even. */
// @inline
function rounded(value: v128, count: i32): v128 {
  const odd = v128.and(i32x4.shr_u(value, count), bits(1));
  return i32x4.shr_u(i32x4.add(i32x4.add(value, bits((1 << (count - 1)) - 1)), odd), count);
}

// @inline
function toFloat16(x: v128): v128 {
  const size = f32x4.abs(x);
  // Adding 0.5 makes float32 round to the subnormal grid of 2⁻²⁴.
  const subnormal = i32x4.sub(add(size, splat(0.5)), bits(0x3f000000));
  const normal = i32x4.min_u(rounded(i32x4.sub(size, bits(112 << 23)), 13), bits(0x7c00));
  const magnitude = v128.bitselect(subnormal, normal, i32x4.lt_s(size, bits(113 << 23)));
  return v128.or(magnitude, v128.and(i32x4.shr_u(x, 16), bits(0x8000)));
}

export function narrow(begin: i32, end: i32, packed: Address, x: Address, isBfloat: i32): void {
  for (let index = begin; index < end; index += 4) {
    const value = keepFirst(read(x, index), end - index);
    const half = isBfloat ? rounded(value, 16) : toFloat16(value);
    const checked = v128.bitselect(half, bits(isBfloat ? 0x7fc0 : 0x7e00), f32x4.eq(value, value));
    const halves = i16x8.narrow_i32x4_u(checked, checked);
    const to = packed + ((index as Address) << 1);
    if (end - index > 2) v128.store64_lane(to, halves, 0);
    else v128.store32_lane(to, halves, 0);
  }
}

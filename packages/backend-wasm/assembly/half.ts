// Between float32 and 16 bits, with one value in each of four lanes.
import { add, splat, sub } from './vector';

// @inline
export function bits(value: i32): v128 {
  return i32x4.splat(value);
}

/** Drops the lowest `count` bits, rounding to the nearest with ties to even. */
// @inline
export function rounded(value: v128, count: i32): v128 {
  const odd = v128.and(i32x4.shr_u(value, count), bits(1));
  return i32x4.shr_u(i32x4.add(i32x4.add(value, bits((1 << (count - 1)) - 1)), odd), count);
}

// @inline
export function toFloat16(x: v128): v128 {
  const size = f32x4.abs(x);
  // Adding 0.5 makes float32 round to the subnormal grid of 2⁻²⁴.
  const subnormal = i32x4.sub(add(size, splat(0.5)), bits(0x3f000000));
  const normal = i32x4.min_u(rounded(i32x4.sub(size, bits(112 << 23)), 13), bits(0x7c00));
  const magnitude = v128.bitselect(subnormal, normal, i32x4.lt_s(size, bits(113 << 23)));
  return v128.or(magnitude, v128.and(i32x4.shr_u(x, 16), bits(0x8000)));
}

// @inline
export function fromFloat16(half: v128): v128 {
  const shifted = i32x4.shl(v128.and(half, i32x4.splat(0x7fff)), 13);
  const isSpecial = i32x4.ge_s(shifted, i32x4.splat(31 << 23));
  const normal = v128.or(
    i32x4.add(shifted, i32x4.splat(112 << 23)),
    v128.and(isSpecial, i32x4.splat(255 << 23)),
  );
  // A subnormal is its bits behind a leading 2⁻¹⁴, less that 2⁻¹⁴.
  const subnormal = sub(i32x4.add(shifted, i32x4.splat(113 << 23)), splat(0.00006103515625));
  const magnitude = v128.bitselect(subnormal, normal, i32x4.lt_s(shifted, i32x4.splat(1 << 23)));
  return v128.or(magnitude, i32x4.shl(v128.and(half, i32x4.splat(0x8000)), 16));
}

// Rounding a block of 32 floats to bytes. Sizes are compared by their bits, among which a NaN is the largest.
import { Address } from './memory';
import { add, mul, read, splat } from './vector';

// @inline
export function larger(size: v128, value: v128): v128 {
  return i32x4.max_s(size, f32x4.abs(value));
}

// @inline
export function largestLane(sizes: v128): f32 {
  const pairs = i32x4.max_s(sizes, v128.shuffle<i32>(sizes, sizes, 2, 3, 0, 1));
  return f32x4.extract_lane(i32x4.max_s(pairs, v128.shuffle<i32>(pairs, pairs, 1, 0, 3, 2)), 0);
}

export function largestSize(block: Address): f32 {
  let sizes = splat(0);
  for (let index = 0; index < 32; index += 8)
    sizes = larger(larger(sizes, read(block, index)), read(block, index + 4));
  return largestLane(sizes);
}

/** 1/scale, or 0 for a scale that is too small to have one. */
// @inline
export function inverseOf(scale: f32): v128 {
  return splat(abs<f32>(scale) < 1e-37 ? 0 : 1 / scale);
}

// @inline
export function toBytes(first: v128, second: v128, third: v128, fourth: v128): v128 {
  return i8x16.narrow_i16x8_s(i16x8.narrow_i32x4_s(first, second), i16x8.narrow_i32x4_s(third, fourth));
}

/** The nearest whole number. Adding 1.5·2²³ leaves it in the low bits, which is quicker than a conversion. */
// @inline
function nearest(value: v128): v128 {
  return i32x4.sub(add(value, splat(12582912)), splat(12582912));
}

/** Sixteen floats times `factor`, as signed bytes. */
// @inline
export function roundToBytes(from: Address, factor: v128): v128 {
  return toBytes(
    nearest(mul(read(from, 0), factor)),
    nearest(mul(read(from, 4), factor)),
    nearest(mul(read(from, 8), factor)),
    nearest(mul(read(from, 12), factor)),
  );
}

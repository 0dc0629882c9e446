// Elementary functions by polynomials, to about the precision of float32.
import { add, clamp, div, mul, mulAdd, splat, sub, times } from './vector';

/** Adding 1.5·2²³ rounds to a whole number and leaves it in the low bits. The 127 is the exponent's bias. */
const ROUNDER: f32 = 12582912 + 127;

// @inline
function horner(sum: v128, x: v128, coefficient: f32): v128 {
  return mulAdd(sum, x, splat(coefficient));
}

/** eˣ = 2ⁿ·eʳ with |r| ≤ ln(2)/2, for |x| up to 87. */
// @inline
export function expInRange(x: v128): v128 {
  const rounded = mulAdd(x, splat(<f32>Math.LOG2E), splat(ROUNDER));
  const n = sub(rounded, splat(ROUNDER));
  // ln 2 in two parts, of which the first multiplies exactly.
  const r = add(sub(x, times(n, 355.0 / 512)), times(n, <f32>(355.0 / 512 - Math.LN2)));
  const square = mul(r, r);
  const high = mulAdd(
    horner(splat(0.00829031), r, 0.04189794),
    square,
    horner(splat(0.16667636), r, 0.4999915),
  );
  return mul(mulAdd(high, square, add(r, splat(1))), i32x4.shl(rounded, 23));
}

/** 2ᵗ. Levels off beyond ±86, which keeps sigmoids and softmaxes clear of infinities and slow subnormals. */
// @inline
export function boundedExp2(t: v128): v128 {
  const bounded = clamp(t, -86, 86);
  const rounded = add(bounded, splat(ROUNDER));
  const f = sub(bounded, sub(rounded, splat(ROUNDER)));
  const square = mul(f, f);
  const high = mulAdd(
    horner(splat(0.001326472), f, 0.009671515),
    square,
    horner(splat(0.055507337), f, 0.24022242),
  );
  return mul(mulAdd(high, square, horner(splat(<f32>Math.LN2), f, 1)), i32x4.shl(rounded, 23));
}

/** Squaring e^(x/2) overflows and underflows where eˣ does. */
// @inline
export function exp(x: v128): v128 {
  const root = expInRange(clamp(times(x, 0.5), -60, 60));
  return mul(root, root);
}

/** eˣ − 1. Near zero, where the difference would cancel, by the Taylor series. */
// @inline
export function expm1(x: v128): v128 {
  const high = horner(horner(horner(splat(1.0 / 5040), x, 1.0 / 720), x, 1.0 / 120), x, 1.0 / 24);
  const series = mulAdd(horner(horner(high, x, 1.0 / 6), x, 0.5), mul(x, x), x);
  return v128.bitselect(series, sub(exp(x), splat(1)), f32x4.lt(f32x4.abs(x), splat(0.4)));
}

/** For positive normal numbers: x = 2ⁿ·m with m in [√½, √2), and ln m = 2·artanh((m − 1)/(m + 1)). */
// @inline
export function log(x: v128): v128 {
  const n = i32x4.shr_s(i32x4.sub(x, splat(<f32>Math.SQRT1_2)), 23);
  const m = i32x4.sub(x, i32x4.shl(n, 23));
  const s = div(sub(m, splat(1)), add(m, splat(1)));
  const z = mul(s, s);
  const series = horner(horner(horner(horner(splat(2.0 / 9), z, 2.0 / 7), z, 2.0 / 5), z, 2.0 / 3), z, 2);
  return mulAdd(f32x4.convert_i32x4_s(n), splat(<f32>Math.LN2), mul(s, series));
}

/** `log`, also for zero, infinity, NaN, and subnormal and negative numbers. */
// @inline
export function logOfAny(x: v128): v128 {
  const isSubnormal = f32x4.lt(x, splat(f32.MIN_NORMAL_VALUE));
  const scaled = mul(x, v128.bitselect(splat(2 ** 24), splat(1), isSubnormal));
  const finite = sub(log(scaled), v128.and(isSubnormal, splat(<f32>(24 * Math.LN2))));
  const orInfinite = v128.bitselect(finite, x, f32x4.lt(x, splat(f32.POSITIVE_INFINITY)));
  const orZero = v128.bitselect(splat(f32.NEGATIVE_INFINITY), orInfinite, f32x4.eq(x, splat(0)));
  // A true comparison sets every bit, which is a NaN.
  return v128.or(orZero, f32x4.lt(x, splat(0)));
}

/** ln(1 + x). The second term makes up for what rounding the sum has lost. */
// @inline
export function log1p(x: v128): v128 {
  const sum = add(splat(1), x);
  const lost = div(sub(x, sub(sum, splat(1))), sum);
  return add(logOfAny(sum), v128.and(lost, f32x4.eq(lost, lost)));
}

/** Whole exponents up to this are multiplied out, which is quicker, and exact where it can be. */
const SMALL_EXPONENT: f32 = 15;

// @inline
function smallPower(base: v128, exponent: v128): v128 {
  let bits = i32x4.trunc_sat_f32x4_s(f32x4.abs(exponent));
  let factor = base;
  let product = splat(1);
  for (let bit = 0; bit < 4 && v128.any_true(bits); bit++) {
    product = v128.bitselect(mul(product, factor), product, i32x4.shr_s(i32x4.shl(bits, 31), 31));
    factor = mul(factor, factor);
    bits = i32x4.shr_u(bits, 1);
  }
  return v128.bitselect(div(splat(1), product), product, f32x4.lt(exponent, splat(0)));
}

/** As Math.pow. */
// @inline
export function power(base: v128, exponent: v128): v128 {
  const isWhole = f32x4.eq(exponent, f32x4.nearest(exponent));
  const isSmall = v128.and(isWhole, f32x4.le(f32x4.abs(exponent), splat(SMALL_EXPONENT)));
  const small = smallPower(base, exponent);
  if (i32x4.all_true(isSmall)) return small;
  const size = exp(mul(exponent, logOfAny(f32x4.abs(base))));
  const half = times(exponent, 0.5);
  const isOdd = v128.and(isWhole, f32x4.ne(half, f32x4.nearest(half)));
  const signed = v128.or(size, v128.and(base, i32x4.shl(isOdd, 31)));
  const isNegative = v128.and(f32x4.lt(base, splat(0)), f32x4.gt(base, splat(f32.NEGATIVE_INFINITY)));
  return v128.bitselect(small, v128.or(signed, v128.andnot(isNegative, isWhole)), isSmall);
}

// @inline
function lowTurns(radians: v128, offset: f64): v128 {
  const turns = f64x2.add(
    f64x2.mul(f64x2.promote_low_f32x4(radians), f64x2.splat(0.5 / Math.PI)),
    f64x2.splat(offset),
  );
  return f32x4.demote_f64x2_zero(f64x2.sub(turns, f64x2.nearest(turns)));
}

/** An angle in turns, plus `offset`, less the whole turns. In float64, so that a large angle keeps its fraction. */
// @inline
export function turnsOf(radians: v128, offset: f64): v128 {
  const high = lowTurns(v128.shuffle<f64>(radians, radians, 1, 1), offset);
  return v128.shuffle<f64>(lowTurns(radians, offset), high, 0, 2);
}

/** sin(2π·turns), by the Taylor series around the nearest zero. */
// @inline
export function sinTurns(turns: v128): v128 {
  const halves = f32x4.nearest(add(turns, turns));
  const angle = times(sub(turns, times(halves, 0.5)), <f32>(2 * Math.PI));
  const z = mul(angle, angle);
  const high = horner(horner(splat(-1.0 / 39916800), z, 1.0 / 362880), z, -1.0 / 5040);
  const series = horner(horner(horner(high, z, 1.0 / 120), z, -1.0 / 6), z, 1);
  return v128.xor(mul(angle, series), i32x4.shl(i32x4.trunc_sat_f32x4_s(halves), 31));
}

/** Φ(x), given bell = e^(−x²/2). Abramowitz and Stegun 7.1.26. */
// @inline
export function normalCdf(x: v128, bell: v128): v128 {
  const t = div(splat(1), mulAdd(f32x4.abs(x), splat(<f32>(0.3275911 * Math.SQRT1_2)), splat(1)));
  const high = horner(horner(splat(1.061405429 / 2), t, -1.453152027 / 2), t, 1.421413741 / 2);
  const tail = mul(mul(horner(horner(high, t, -0.284496736 / 2), t, 0.254829592 / 2), t), bell);
  return v128.bitselect(tail, sub(splat(1), tail), f32x4.lt(x, splat(0)));
}

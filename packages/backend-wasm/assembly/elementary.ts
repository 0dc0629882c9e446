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
function expInRange(x: v128): v128 {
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

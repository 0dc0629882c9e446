import { add, clamp, mul, splat, sub, times } from './vector';

/** In step with PENALTY_CODES in src/kernels/loss.ts. */
export enum Penalty {
  Squared = 0,
  Absolute = 1,
  Huber = 2,
}

// @inline
export function errorOf(prediction: v128, target: v128, allowOvershoot: i32): v128 {
  const error = sub(prediction, target);
  if (!allowOvershoot) return error;
  const isOvershoot = v128.and(f32x4.ge(f32x4.abs(target), splat(1)), f32x4.gt(mul(error, target), splat(0)));
  // A product, so that an infinite prediction still spoils the loss.
  return mul(error, v128.andnot(splat(1), isOvershoot));
}

// @inline
export function penaltyValue(error: v128, kind: Penalty): v128 {
  if (kind === Penalty.Squared) return mul(error, error);
  if (kind === Penalty.Absolute) return f32x4.abs(error);
  const clamped = clamp(error, -1, 1);
  return mul(clamped, sub(error, times(clamped, 0.5)));
}

// @inline
export function penaltySlope(error: v128, kind: Penalty): v128 {
  if (kind === Penalty.Squared) return add(error, error);
  if (kind === Penalty.Huber) return clamp(error, -1, 1);
  // Zero and NaN stand for their own sign.
  const sign = v128.or(splat(1), v128.and(error, i32x4.splat(1 << 31)));
  return v128.bitselect(sign, error, f32x4.gt(f32x4.abs(error), splat(0)));
}

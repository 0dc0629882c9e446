// Sums over pixels for group norm, one float64 a channel.
import { Address } from './memory';

/** Pixels summed in float32 before they join a total. Their cache lines stay in the first-level cache. */
export const PIXEL_BLOCK = 56;

/** Tables of channels are padded to the widest native vector. */
export const TABLE_ALIGNMENT = 16;

// @inline
export function addToTotals(totals: Address, channel: i32, low: v128, high: v128): void {
  const address = totals + (channel << 3);
  v128.store(address, f64x2.add(v128.load(address), low));
  v128.store(address, f64x2.add(v128.load(address, 16), high), 16);
}

// @inline
export function widenLow(x: v128): v128 {
  return f64x2.promote_low_f32x4(x);
}

// @inline
export function widenHigh(x: v128): v128 {
  return f64x2.promote_low_f32x4(v128.shuffle<f32>(x, x, 2, 3, 2, 3));
}

// @inline
export function totalOf(totals: Address, channel: i32): f64 {
  return load<f64>(totals + (channel << 3));
}

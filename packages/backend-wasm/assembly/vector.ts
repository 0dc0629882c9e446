// Four float32 lanes. A read may run past the end of a row, as the heap ends in spare bytes; a write may not.
// Hot loops are do-while with no branch inside: only from those does V8 lift constants and addresses.
import { Address, at } from './memory';

// @inline
export function splat(value: f32): v128 {
  return f32x4.splat(value);
}

// @inline
export function add(a: v128, b: v128): v128 {
  return f32x4.add(a, b);
}

// @inline
export function sub(a: v128, b: v128): v128 {
  return f32x4.sub(a, b);
}

// @inline
export function mul(a: v128, b: v128): v128 {
  return f32x4.mul(a, b);
}

// @inline
export function div(a: v128, b: v128): v128 {
  return f32x4.div(a, b);
}

// @inline
export function times(a: v128, factor: f32): v128 {
  return f32x4.mul(a, f32x4.splat(factor));
}

// @inline
export function mulAdd(a: v128, b: v128, c: v128): v128 {
  return f32x4.add(f32x4.mul(a, b), c);
}

// @inline
export function clamp(x: v128, low: f32, high: f32): v128 {
  // In this order of operands, a NaN in x survives.
  return f32x4.pmin(f32x4.pmax(x, splat(low)), splat(high));
}

// @inline
export function read(base: Address, index: i32): v128 {
  return v128.load(at(base, index));
}

// @inline
export function write(base: Address, index: i32, value: v128): void {
  v128.store(at(base, index), value);
}

// @inline
export function storeFirst(address: Address, value: v128, lanes: i32): void {
  if (lanes >= 4) {
    v128.store(address, value);
  } else if (lanes > 0) {
    v128.store32_lane(address, value, 0);
    if (lanes > 1) v128.store32_lane(address, value, 1, 4);
    if (lanes > 2) v128.store32_lane(address, value, 2, 8);
  }
}

// @inline
export function writeBelow(base: Address, index: i32, end: i32, value: v128): void {
  storeFirst(at(base, index), value, end - index);
}

// @inline
export function keepFirst(value: v128, lanes: i32): v128 {
  return lanes >= 4 ? value : v128.and(value, i32x4.lt_s(i32x4(0, 1, 2, 3), i32x4.splat(lanes)));
}

// @inline
export function sumLanes(value: v128): f32 {
  const pairs = add(value, v128.shuffle<f32>(value, value, 2, 3, 0, 1));
  return f32x4.extract_lane(pairs, 0) + f32x4.extract_lane(pairs, 1);
}

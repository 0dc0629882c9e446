import { boundedExp2, normalCdf } from './elementary';
import { Address } from './memory';
import { Loop, native } from './native';
import { add, div, mul, mulAdd, read, splat, sub, times, write, writeBelow } from './vector';

/** In step with ACTIVATION_CODES in src/kernels/activation-codes.ts. */
export enum Activation {
  Identity = 0,
  Silu = 1,
  Gelu = 2,
  GeluTanh = 3,
  Relu = 4,
}

// (1 + tanh u)/2 = sigmoid(LINEAR·x + CUBIC·x³), where LINEAR = 2·√(2/π).
const LINEAR: f32 = 1.5957691216;
const CUBIC: f32 = LINEAR * 0.044715;
/** 1/√(2π). */
const BELL_HEIGHT: f32 = 0.3989422804;

// @inline
function overOnePlusExp(numerator: v128, x: v128): v128 {
  return div(numerator, add(splat(1), boundedExp2(times(x, -(<f32>Math.LOG2E)))));
}

// @inline
function cubic(x: v128, weight: f32): v128 {
  return mul(x, mulAdd(mul(x, x), splat(weight), splat(LINEAR)));
}

/** The slope of x·sigmoid(g), from g and x·g′. */
// @inline
function gatedSlope(g: v128, growth: v128): v128 {
  const gate = overOnePlusExp(splat(1), g);
  return mul(gate, mulAdd(growth, sub(splat(1), gate), splat(1)));
}

// @inline
function bellCurve(x: v128): v128 {
  return boundedExp2(times(mul(x, x), <f32>(-0.5 * Math.LOG2E)));
}

// @inline
export function activationValue(x: v128, kind: Activation): v128 {
  if (kind === Activation.Identity) return x;
  if (kind === Activation.Silu) return overOnePlusExp(x, x);
  if (kind === Activation.Gelu) return mul(x, normalCdf(x, bellCurve(x)));
  if (kind === Activation.GeluTanh) return overOnePlusExp(x, cubic(x, CUBIC));
  return f32x4.pmax(x, splat(0));
}

// @inline
export function activationSlope(x: v128, kind: Activation): v128 {
  if (kind === Activation.Identity) return splat(1);
  if (kind === Activation.Silu) return gatedSlope(x, x);
  if (kind === Activation.Gelu) {
    const bell = bellCurve(x);
    return mulAdd(times(x, BELL_HEIGHT), bell, normalCdf(x, bell));
  }
  if (kind === Activation.GeluTanh) return gatedSlope(cubic(x, CUBIC), cubic(x, 3 * CUBIC));
  // A true comparison sets every bit, which is a NaN.
  return v128.or(v128.and(f32x4.gt(x, splat(0)), splat(1)), f32x4.ne(x, x));
}

// @inline
function writeValues(y: Address, x: Address, count: i32, kind: Activation): void {
  let index = 0;
  if (count >= 4) {
    do {
      write(y, index, activationValue(read(x, index), kind));
      index += 4;
    } while (index + 4 <= count);
  }
  writeBelow(y, index, count, activationValue(read(x, index), kind));
}

// @inline
function writeSlopes(dx: Address, x: Address, dy: Address, count: i32, kind: Activation): void {
  let index = 0;
  if (count >= 4) {
    do {
      write(dx, index, mul(read(dy, index), activationSlope(read(x, index), kind)));
      index += 4;
    } while (index + 4 <= count);
  }
  writeBelow(dx, index, count, mul(read(dy, index), activationSlope(read(x, index), kind)));
}

// A constant kind gives each costly curve a loop of its own, without branches.
export function activateRun(y: Address, x: Address, count: i32, kind: Activation): void {
  if (native(Loop.Activate, y, x, count, kind)) return;
  if (kind === Activation.Silu) writeValues(y, x, count, Activation.Silu);
  else if (kind === Activation.Gelu) writeValues(y, x, count, Activation.Gelu);
  else if (kind === Activation.GeluTanh) writeValues(y, x, count, Activation.GeluTanh);
  else writeValues(y, x, count, kind);
}

export function activateGradientRun(
  dx: Address,
  x: Address,
  dy: Address,
  count: i32,
  kind: Activation,
): void {
  if (native(Loop.ActivateGradient, dx, x, dy, count, kind)) return;
  if (kind === Activation.Silu) writeSlopes(dx, x, dy, count, Activation.Silu);
  else if (kind === Activation.Gelu) writeSlopes(dx, x, dy, count, Activation.Gelu);
  else if (kind === Activation.GeluTanh) writeSlopes(dx, x, dy, count, Activation.GeluTanh);
  else writeSlopes(dx, x, dy, count, kind);
}

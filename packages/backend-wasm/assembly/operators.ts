// tfjs's elementwise kernels. This file is their table: scripts/compile.ts makes a loop of each exported function,
// and src/kernels/elementwise.ts registers it. A function has its kernel's name, and each parameter has the name of
// one of that kernel's inputs or attributes.
import * as elementary from './elementary';
import { clamp, div, mul, splat, times } from './vector';

/** Lanes of a tensor of booleans, which the heap holds as the floats 0 and 1. */
type Bool = v128;

// @inline
function asBool(comparison: v128): Bool {
  return v128.and(comparison, splat(1));
}

// @inline
export function Add(a: v128, b: v128): v128 {
  return f32x4.add(a, b);
}

// @inline
export function Sub(a: v128, b: v128): v128 {
  return f32x4.sub(a, b);
}

// @inline
export function Multiply(a: v128, b: v128): v128 {
  return mul(a, b);
}

// @inline
export function RealDiv(a: v128, b: v128): v128 {
  return div(a, b);
}

// @inline
export function Maximum(a: v128, b: v128): v128 {
  return f32x4.max(a, b);
}

// @inline
export function Minimum(a: v128, b: v128): v128 {
  return f32x4.min(a, b);
}

// @inline
export function SquaredDifference(a: v128, b: v128): v128 {
  return Square(Sub(a, b));
}

// @inline
export function Pow(a: v128, b: v128): v128 {
  return elementary.power(a, b);
}

// @inline
export function Neg(x: v128): v128 {
  return f32x4.neg(x);
}

// @inline
export function Abs(x: v128): v128 {
  return f32x4.abs(x);
}

// @inline
export function Sign(x: v128): v128 {
  return Sub(Greater(x, splat(0)), Less(x, splat(0)));
}

// @inline
export function Square(x: v128): v128 {
  return mul(x, x);
}

// @inline
export function Sqrt(x: v128): v128 {
  return f32x4.sqrt(x);
}

// @inline
export function Rsqrt(x: v128): v128 {
  return Reciprocal(Sqrt(x));
}

// @inline
export function Reciprocal(x: v128): v128 {
  return div(splat(1), x);
}

// @inline
export function Floor(x: v128): v128 {
  return f32x4.floor(x);
}

// @inline
export function Ceil(x: v128): v128 {
  return f32x4.ceil(x);
}

// @inline
export function Round(x: v128): v128 {
  return f32x4.nearest(x);
}

// @inline
export function ClipByValue(x: v128, clipValueMin: v128, clipValueMax: v128): v128 {
  return f32x4.pmin(f32x4.pmax(x, clipValueMin), clipValueMax);
}

// @inline
export function Exp(x: v128): v128 {
  return elementary.exp(x);
}

// @inline
export function Expm1(x: v128): v128 {
  return elementary.expm1(x);
}

// @inline
export function Log(x: v128): v128 {
  return elementary.logOfAny(x);
}

// @inline
export function Log1p(x: v128): v128 {
  return elementary.log1p(x);
}

// @inline
export function Sin(x: v128): v128 {
  return elementary.sinTurns(elementary.turnsOf(x, 0));
}

// @inline
export function Cos(x: v128): v128 {
  return elementary.sinTurns(elementary.turnsOf(x, 0.25));
}

// @inline
export function Tanh(x: v128): v128 {
  const grown = Expm1(times(clamp(x, -10, 10), 2));
  return div(grown, Add(grown, splat(2)));
}

// @inline
export function Erf(x: v128): v128 {
  const cdf = elementary.normalCdf(times(Abs(x), <f32>Math.SQRT2), Exp(Neg(Square(x))));
  return mul(Sign(x), Sub(Add(cdf, cdf), splat(1)));
}

// @inline
export function Sigmoid(x: v128): v128 {
  return Reciprocal(Add(splat(1), Exp(Neg(x))));
}

// @inline
export function Softplus(x: v128): v128 {
  return Add(Relu(x), Log1p(Exp(Neg(Abs(x)))));
}

// @inline
export function Relu(x: v128): v128 {
  return f32x4.pmax(x, splat(0));
}

// @inline
export function Relu6(x: v128): v128 {
  return clamp(x, 0, 6);
}

// @inline
export function LeakyRelu(x: v128, alpha: v128): v128 {
  return v128.bitselect(mul(x, alpha), x, f32x4.lt(x, splat(0)));
}

// @inline
export function Prelu(x: v128, alpha: v128): v128 {
  return LeakyRelu(x, alpha);
}

// @inline
export function Elu(x: v128): v128 {
  return v128.bitselect(Expm1(x), x, f32x4.lt(x, splat(0)));
}

// @inline
export function EluGrad(dy: v128, y: v128): v128 {
  return mul(dy, Add(f32x4.pmin(y, splat(0)), splat(1)));
}

// @inline
export function Step(x: v128, alpha: v128): v128 {
  // A true comparison sets every bit, which is a NaN.
  return v128.or(v128.bitselect(splat(1), alpha, f32x4.gt(x, splat(0))), f32x4.ne(x, x));
}

// @inline
export function Equal(a: v128, b: v128): Bool {
  return asBool(f32x4.eq(a, b));
}

// @inline
export function NotEqual(a: v128, b: v128): Bool {
  return asBool(f32x4.ne(a, b));
}

// @inline
export function Less(a: v128, b: v128): Bool {
  return asBool(f32x4.lt(a, b));
}

// @inline
export function LessEqual(a: v128, b: v128): Bool {
  return asBool(f32x4.le(a, b));
}

// @inline
export function Greater(a: v128, b: v128): Bool {
  return asBool(f32x4.gt(a, b));
}

// @inline
export function GreaterEqual(a: v128, b: v128): Bool {
  return asBool(f32x4.ge(a, b));
}

// @inline
export function IsNan(x: v128): Bool {
  return NotEqual(x, x);
}

// @inline
export function IsInf(x: v128): Bool {
  return Equal(Abs(x), splat(f32.POSITIVE_INFINITY));
}

// @inline
export function IsFinite(x: v128): Bool {
  return Less(Abs(x), splat(f32.POSITIVE_INFINITY));
}

// @inline
export function LogicalAnd(a: Bool, b: Bool): Bool {
  return v128.and(a, b);
}

// @inline
export function LogicalOr(a: Bool, b: Bool): Bool {
  return v128.or(a, b);
}

// @inline
export function LogicalNot(x: Bool): Bool {
  return Equal(x, splat(0));
}

// @inline
export function Select(condition: Bool, t: v128, e: v128): v128 {
  return v128.bitselect(t, e, f32x4.ne(condition, splat(0)));
}

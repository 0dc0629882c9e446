// Folding many floats into one, by their sum, product, maximum or minimum.
import { Address, at } from './memory';
import { add, keepFirst, mul, read, splat } from './vector';

/** In step with FOLDS in src/kernels/fold.ts. */
export enum Fold {
  Sum = 0,
  Product = 1,
  Max = 2,
  Min = 3,
}

/** The fold of no entries. */
// @inline
export function neutral(fold: Fold): v128 {
  if (fold === Fold.Sum) return splat(0);
  if (fold === Fold.Product) return splat(1);
  return splat(fold === Fold.Max ? f32.NEGATIVE_INFINITY : f32.POSITIVE_INFINITY);
}

// @inline
export function foldPair(fold: Fold, a: v128, b: v128): v128 {
  if (fold === Fold.Sum) return add(a, b);
  if (fold === Fold.Product) return mul(a, b);
  return fold === Fold.Max ? f32x4.max(a, b) : f32x4.min(a, b);
}

// @inline
function foldLoop(fold: Fold, x: Address, stride: i32, count: i32): v128 {
  const end = at(x, count * stride);
  let total = neutral(fold);
  let next = x;
  do {
    total = foldPair(fold, total, v128.load(next));
    next = at(next, stride);
  } while (next !== end);
  return total;
}

/** Folds one or more vectors that are `stride` apart. A constant gives each fold a loop of its own. */
// @inline
export function foldVectors(fold: Fold, x: Address, stride: i32, count: i32): v128 {
  if (fold === Fold.Sum) return foldLoop(Fold.Sum, x, stride, count);
  if (fold === Fold.Product) return foldLoop(Fold.Product, x, stride, count);
  return fold === Fold.Max ? foldLoop(Fold.Max, x, stride, count) : foldLoop(Fold.Min, x, stride, count);
}

/** Folds `count` neighbouring floats, and gives the result in every lane. */
export function foldRun(fold: Fold, x: Address, count: i32): v128 {
  const tail = v128.bitselect(read(x, count & ~3), neutral(fold), keepFirst(i32x4.splat(-1), count & 3));
  const lanes = count < 4 ? tail : foldPair(fold, foldVectors(fold, x, 4, count >> 2), tail);
  const pairs = foldPair(fold, lanes, v128.shuffle<f32>(lanes, lanes, 2, 3, 0, 1));
  return foldPair(fold, pairs, v128.shuffle<f32>(pairs, pairs, 1, 0, 3, 2));
}

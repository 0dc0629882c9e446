// Hands hot loops to @langevin/backend-cpu, which has them in C. A call out of WebAssembly is dear, so loops queue.
import { Address } from './memory';

/** In step with backend-cpu/c/loops.c. A loop's arguments are those of its function here, unless the call shows others. */
export enum Loop {
  End = 0,
  Gemm = 1,
  PackRows = 2,
  Transpose = 3,
  TransformInput = 4,
  TransformUpstream = 5,
  TransformWeightRow = 6,
  FinishTile = 7,
  ReduceToTaps = 8,
  Activate = 9,
  ActivateGradient = 10,
  SumMoments = 11,
  Normalize = 12,
  SumSlopes = 13,
  GroupNormInputGradient = 14,
  SoftmaxStep = 15,
  SoftmaxGradient = 16,
  ScaleColumns = 17,
  ByteProduct = 18,
  ByteDotProduct = 19,
  WidenRun = 20,
  AddRows = 21,
  LayerNorm = 22,
  LayerNormGradient = 23,
}

const CALL_BYTES = 64;
/** At the start of a thread's working memory. In step with src/runner.ts. */
export const QUEUE_BYTES = 4096;

/** The lanes of a native vector, or 0 where the loops run here. */
export declare const nativeLanes: i32;
/** How the native 8-bit tile multiplies. In step with src/native-loops.ts. */
export enum ByteTile {
  None = 0,
  /** x64's sums of pairs, which take unsigned weights. */
  Pairs = 1,
  /** x64's sums of four, which do too. */
  Vnni = 2,
  /** Arm's sums of four. */
  Dot = 3,
}
export declare const nativeByteTile: ByteTile;
declare function runLoops(queue: Address): void;

let queue: Address = 0;
let next: Address = 0;
let holds = 0;

export function setQueue(address: Address): void {
  queue = address;
  next = address;
  holds = 0;
}

/** Runs what is queued. While loops are held, call it before touching any memory that they use. */
export function finishLoops(): void {
  if (next === queue) return;
  store<i32>(next, Loop.End);
  next = queue;
  runLoops(queue);
}

/** Lets loops wait in the queue until the matching `releaseLoops`. They still run in order. */
// @inline
export function holdLoops(): void {
  holds++;
}

// @inline
export function releaseLoops(): void {
  if (--holds === 0) finishLoops();
}

/** Whether native code takes the loop. If not, the caller runs its own. */
// @inline
export function native(
  loop: Loop,
  a: i32,
  b: i32,
  c: i32,
  d: i32,
  e: i32 = 0,
  f: i32 = 0,
  g: i32 = 0,
  h: i32 = 0,
  i: i32 = 0,
  j: i32 = 0,
  k: i32 = 0,
  l: i32 = 0,
  m: i32 = 0,
  n: i32 = 0,
): bool {
  if (nativeLanes === 0) return false;
  v128.store(next, i32x4(loop, a, b, c));
  v128.store(next, i32x4(d, e, f, g), 16);
  v128.store(next, i32x4(h, i, j, k), 32);
  v128.store(next, i32x4(l, m, n, 0), 48);
  next += CALL_BYTES;
  if (holds === 0 || next - queue === QUEUE_BYTES - CALL_BYTES) finishLoops();
  return true;
}

import { expectShape } from '@langevin/backend';
import type { Tensor } from '@tensorflow/tfjs-core';

/** Expects samples with the rank and the last axis of `shape`, since their other axes may have any size. */
export function expectBatch(
  what: string,
  tensor: Tensor | undefined,
  shape: readonly number[],
  rows: number | null = null,
): void {
  expectShape(what, tensor, [rows, ...shape.slice(1).map(() => null), shape[shape.length - 1]]);
}

import { foldRun } from '../fold';
import { Address, at, blocksOf } from '../memory';

/** Folds each part of `partLength` entries of each row to one entry of y. */
export function foldRows(
  begin: i32,
  end: i32,
  y: Address,
  x: Address,
  fold: i32,
  length: i32,
  partLength: i32,
): void {
  const parts = blocksOf(length, partLength);
  for (let item = begin; item < end; item++) {
    const row = item / parts;
    const first = (item - row * parts) * partLength;
    v128.store32_lane(
      at(y, item),
      foldRun(fold, at(x, row * length + first), min(partLength, length - first)),
      0,
    );
  }
}

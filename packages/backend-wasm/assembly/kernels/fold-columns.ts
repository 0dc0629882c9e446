import { Fold, foldPair, foldVectors, neutral } from '../fold';
import { Address, at, blocksOf } from '../memory';
import { holdLoops, Loop, native, releaseLoops } from '../native';
import { fillRun } from '../runs';
import { read, writeBelow } from '../vector';

/** Rows that are folded in registers. */
const ROWS = 32;

/** Folds each part of `partRows` rows of each matrix to one row of y. An item is a part by `columnBlock` columns. */
export function foldColumns(
  begin: i32,
  end: i32,
  y: Address,
  x: Address,
  fold: i32,
  rows: i32,
  columns: i32,
  partRows: i32,
  columnBlock: i32,
): void {
  const blocks = blocksOf(columns, columnBlock);
  const parts = max(1, blocksOf(rows, partRows));
  for (let item = begin; item < end; item++) {
    const part = item / blocks;
    const firstColumn = (item % blocks) * columnBlock;
    const count = min(columnBlock, columns - firstColumn);
    const totals = at(y, part * columns + firstColumn);
    const matrix = at(x, (part / parts) * rows * columns + firstColumn);
    const firstRow = (part % parts) * partRows;
    const partEnd = min(firstRow + partRows, rows);
    fillRun(totals, neutral(fold), count);
    holdLoops();
    for (let row = firstRow; row < partEnd; row += ROWS) {
      const height = min(ROWS, partEnd - row);
      if (
        fold === Fold.Sum &&
        native(Loop.AddRows, totals, at(matrix, row * columns), columns, height, count)
      )
        continue;
      for (let c = 0; c < count; c += 4) {
        const block = foldVectors(fold, at(matrix, row * columns + c), columns, height);
        writeBelow(totals, c, count, foldPair(fold, read(totals, c), block));
      }
    }
    releaseLoops();
  }
}

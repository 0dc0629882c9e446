// A long axis is folded in parts, and then the parts are. Their lengths depend on the shape alone, never on the threads.
import type { OpCall } from '../op-call.js';
import { blocksOf, evenBlock, overRows } from './tasks.js';

/** In step with assembly/fold.ts. */
export const FOLDS = { sum: 0, product: 1, max: 2, min: 3 };

export const PART_FLOATS = 16384;
const COLUMN_LIMIT = 1024;
/** Short enough that a running sum in float32 loses little. */
const PART_OF_ROW = 512;

/** Folds the middle axis of the floats at `x` away, and leaves [matrices, columns] at `y`. */
export function foldColumns(
  call: OpCall,
  fold: number,
  y: number,
  x: number,
  [matrices, rows, columns]: [number, number, number],
  partRows = Math.max(64, blocksOf(PART_FLOATS, columns)),
): void {
  const parts = Math.max(1, blocksOf(rows, partRows));
  const to = parts === 1 ? y : call.temporary(matrices * parts * columns);
  const columnBlock = evenBlock(columns, COLUMN_LIMIT, 16);
  const tasks = overRows(
    matrices * parts * blocksOf(columns, columnBlock),
    Math.min(rows, partRows) * columnBlock,
  );
  call.run('foldColumns', tasks, to, x, fold, rows, columns, partRows, columnBlock);
  if (parts > 1) foldColumns(call, fold, y, to, [matrices, parts, columns]);
}

/** Folds each row of the floats at `x` to one at `y`. A row has at least one. */
export function foldRows(
  call: OpCall,
  fold: number,
  y: number,
  x: number,
  rows: number,
  length: number,
): void {
  const parts = blocksOf(length, PART_OF_ROW);
  const to = parts === 1 ? y : call.temporary(rows * parts);
  call.run(
    'foldRows',
    overRows(rows * parts, Math.min(length, PART_OF_ROW)),
    to,
    x,
    fold,
    length,
    PART_OF_ROW,
  );
  if (parts > 1) foldRows(call, fold, y, to, rows, parts);
}

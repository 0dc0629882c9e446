import { Address, at, blocksOf } from '../memory';
import { zeroRun } from '../runs';
import { add, read, splat, writeBelow } from '../vector';

/** Rows that are summed in registers. */
const ROWS = 32;

/** Sums each part of `partRows` rows to one row of y. An item is a part by `columnBlock` columns. */
export function sumRows(
  begin: i32,
  end: i32,
  y: Address,
  x: Address,
  rows: i32,
  columns: i32,
  partRows: i32,
  columnBlock: i32,
): void {
  const blocks = blocksOf(columns, columnBlock);
  for (let item = begin; item < end; item++) {
    const part = item / blocks;
    const firstColumn = (item % blocks) * columnBlock;
    const count = min(columnBlock, columns - firstColumn);
    const totals = at(y, part * columns + firstColumn);
    const partEnd = min((part + 1) * partRows, rows);
    zeroRun(totals, count);
    for (let row = part * partRows; row < partEnd; row += ROWS) {
      const block = at(x, row * columns + firstColumn);
      const blockEnd = min(ROWS, partEnd - row) * columns;
      for (let c = 0; c < count; c += 4) {
        let sum = splat(0);
        let index = c;
        do {
          sum = add(sum, read(block, index));
          index += columns;
        } while (index < blockEnd);
        writeBelow(totals, c, count, add(read(totals, c), sum));
      }
    }
  }
}

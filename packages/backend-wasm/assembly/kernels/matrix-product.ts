import { writeAddends } from '../addends';
import { Address, at, atOrZeros, blocksOf, ZEROS } from '../memory';
import { multiply } from '../multiply';

/**
 * C = A·B + bias + residual, with strides as in `multiply`. Each part of `partDepth` terms has its own copy of C.
 * An item is a part by `rowBlock` rows by `columnBlock` columns.
 */
export function matrixProduct(
  begin: i32,
  end: i32,
  c: Address,
  bias: Address,
  residual: Address,
  a: Address,
  aStride: i32,
  aStep: i32,
  b: Address,
  bStride: i32,
  bStep: i32,
  rows: i32,
  columns: i32,
  depth: i32,
  rowBlock: i32,
  columnBlock: i32,
  partDepth: i32,
): void {
  const rowBlocks = blocksOf(rows, rowBlock);
  const columnBlocks = blocksOf(columns, columnBlock);
  for (let item = begin; item < end; item++) {
    const part = item / (rowBlocks * columnBlocks);
    const row = ((item / columnBlocks) % rowBlocks) * rowBlock;
    const column = (item % columnBlocks) * columnBlock;
    const k = part * partDepth;
    const height = min(rowBlock, rows - row);
    const width = min(columnBlock, columns - column);
    const sum = at(c, (part * rows + row) * columns + column);
    // An empty sum leaves the addends alone.
    if (residual || depth === 0)
      writeAddends(c, bias, ZEROS, residual, row, height, column, width, columns, rows);
    multiply(
      sum,
      columns,
      residual ? sum : atOrZeros(bias, column),
      residual ? columns : 0,
      at(a, row * aStride + k * aStep),
      aStride,
      aStep,
      at(b, k * bStride + column * bStep),
      bStride,
      bStep,
      height,
      width,
      min(partDepth, depth - k),
    );
  }
}

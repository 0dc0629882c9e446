import { writeAddends } from '../addends';
import { Address, at, atOrZeros, blocksOf, ZEROS } from '../memory';
import { entryOfB, multiply } from '../multiply';
import { firstColumnOf, firstRowOf } from '../product-blocks';

/**
 * C = A·B + bias + residual, whose rows are as far apart as C's, with strides as in `multiply`. Each part of `partDepth` terms has its own copy of C.
 * An item is a part by `rowBlock` rows by `columnBlock` columns.
 */
export function matrixProduct(
  begin: i32,
  end: i32,
  c: Address,
  cStride: i32,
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
  const blocks = blocksOf(rows, rowBlock) * blocksOf(columns, columnBlock);
  for (let item = begin; item < end; item++) {
    const part = item / blocks;
    const row = firstRowOf(item % blocks, rows, columns, rowBlock, columnBlock);
    const column = firstColumnOf(item % blocks, rows, columns, rowBlock, columnBlock);
    const k = part * partDepth;
    const height = min(rowBlock, rows - row);
    const width = min(columnBlock, columns - column);
    const sum = at(c, (part * rows + row) * cStride + column);
    // An empty sum leaves the addends alone.
    if (residual || depth === 0)
      writeAddends(c, bias, ZEROS, residual, row, height, column, width, cStride, rows);
    multiply(
      sum,
      cStride,
      residual ? sum : atOrZeros(bias, column),
      residual ? cStride : 0,
      at(a, row * aStride + k * aStep),
      aStride,
      aStep,
      entryOfB(b, bStride, bStep, k, column),
      bStride,
      bStep,
      height,
      width,
      min(partDepth, depth - k),
    );
  }
}

import { Address, at, blocksOf, ZEROS } from '../memory';
import { multiply } from '../multiply';
import { holdLoops, releaseLoops } from '../native';
import { offsetOf, View } from '../view';

/**
 * C = A·B for each matrix of a batch, with strides as in `multiply`. The views tell where each A and B starts.
 * An item is `rowBlock` rows by `columnBlock` columns of one C.
 */
export function batchedProduct(
  begin: i32,
  end: i32,
  c: Address,
  a: Address,
  aBatch: View,
  aStride: i32,
  aStep: i32,
  b: Address,
  bBatch: View,
  bStride: i32,
  bStep: i32,
  rows: i32,
  columns: i32,
  depth: i32,
  rowBlock: i32,
  columnBlock: i32,
): void {
  const rowBlocks = blocksOf(rows, rowBlock);
  const columnBlocks = blocksOf(columns, columnBlock);
  holdLoops();
  for (let item = begin; item < end; item++) {
    const matrix = item / (rowBlocks * columnBlocks);
    const row = ((item / columnBlocks) % rowBlocks) * rowBlock;
    const column = (item % columnBlocks) * columnBlock;
    multiply(
      at(c, (matrix * rows + row) * columns + column),
      columns,
      ZEROS,
      0,
      at(a, offsetOf(aBatch, matrix) + row * aStride),
      aStride,
      aStep,
      at(b, offsetOf(bBatch, matrix) + column * bStep),
      bStride,
      bStep,
      min(rowBlock, rows - row),
      min(columnBlock, columns - column),
      depth,
    );
  }
  releaseLoops();
}

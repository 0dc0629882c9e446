import { writeAddends } from '../addends';
import { byteProduct, INPUT_BLOCK_BYTES, WEIGHT_BLOCK_BYTES } from '../byte-product';
import { Address, at, atOrZeros, blocksOf, ZEROS } from '../memory';
import { holdLoops, releaseLoops } from '../native';
import { firstColumnOf, firstRowOf } from '../product-blocks';

/** The blocks that are summed in one pass over C. Those of a register tile's columns fit the first-level cache. */
const PASS_BLOCKS = 32;

/** C = A·B + bias + residual in 8 bits. An item is `rowBlock` rows by `columnBlock` columns, a multiple of 16. */
export function quantizedProduct(
  begin: i32,
  end: i32,
  c: Address,
  cStride: i32,
  bias: Address,
  residual: Address,
  a: Address,
  b: Address,
  rows: i32,
  columns: i32,
  blocks: i32,
  rowBlock: i32,
  columnBlock: i32,
): void {
  const pass = blocksOf(blocks, blocksOf(blocks, PASS_BLOCKS));
  for (let item = begin; item < end; item++) {
    const row = firstRowOf(item, rows, columns, rowBlock, columnBlock);
    const column = firstColumnOf(item, rows, columns, rowBlock, columnBlock);
    const height = min(rowBlock, rows - row);
    const width = min(columnBlock, columns - column);
    const sum = at(c, row * cStride + column);
    if (residual) writeAddends(c, bias, ZEROS, residual, row, height, column, width, cStride, rows);
    holdLoops();
    for (let block = 0; block < blocks; block += pass) {
      const isStarted = residual !== ZEROS || block > 0;
      byteProduct(
        sum,
        cStride,
        isStarted ? sum : atOrZeros(bias, column),
        isStarted ? cStride : 0,
        a + (row * blocks + block) * INPUT_BLOCK_BYTES,
        blocks,
        b + ((column >> 4) * blocks + block) * WEIGHT_BLOCK_BYTES,
        blocks,
        height,
        width,
        min(pass, blocks - block),
      );
    }
    releaseLoops();
  }
}

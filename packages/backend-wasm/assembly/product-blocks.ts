// The blocks of a product's result, in order. A thread takes a run of them, and so has the larger operand to itself.
import { blocksOf } from './memory';

// @inline
export function firstRowOf(block: i32, rows: i32, columns: i32, rowBlock: i32, columnBlock: i32): i32 {
  return (
    (rows < columns ? block % blocksOf(rows, rowBlock) : block / blocksOf(columns, columnBlock)) * rowBlock
  );
}

// @inline
export function firstColumnOf(block: i32, rows: i32, columns: i32, rowBlock: i32, columnBlock: i32): i32 {
  return (
    (rows < columns ? block / blocksOf(rows, rowBlock) : block % blocksOf(columns, columnBlock)) * columnBlock
  );
}

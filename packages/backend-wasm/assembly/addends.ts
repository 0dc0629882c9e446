import { Address, at, atOrZeros } from './memory';
import { add, read, writeBelow } from './vector';

/** Writes bias + shift + residual to a block of y, for a product to be added to. Any of them may be ZEROS. */
export function writeAddends(
  y: Address,
  bias: Address,
  shift: Address,
  residual: Address,
  firstRow: i32,
  rows: i32,
  firstColumn: i32,
  columns: i32,
  stride: i32,
  rowsPerSample: i32,
): void {
  const biases = atOrZeros(bias, firstColumn);
  for (let row = firstRow; row < firstRow + rows; row++) {
    const shifts = shift ? at(shift, (row / rowsPerSample) * stride + firstColumn) : shift;
    const residuals = atOrZeros(residual, row * stride + firstColumn);
    const to = at(y, row * stride + firstColumn);
    for (let c = 0; c < columns; c += 4) {
      writeBelow(to, c, columns, add(add(read(biases, c), read(shifts, c)), read(residuals, c)));
    }
  }
}

import { Address, at } from '../memory';
import { copyRun } from '../runs';

/** Items are samples. */
export function embedding(begin: i32, end: i32, y: Address, table: Address, rows: Address, width: i32): void {
  for (let sample = begin; sample < end; sample++) {
    copyRun(at(y, sample * width), at(table, load<i32>(at(rows, sample)) * width), width);
  }
}

import { Address, at } from '../memory';
import { addRun, zeroRun } from '../runs';

/** Items are rows of the table. */
export function embeddingGradient(
  begin: i32,
  end: i32,
  dTable: Address,
  dy: Address,
  rows: Address,
  samples: i32,
  width: i32,
): void {
  zeroRun(at(dTable, begin * width), (end - begin) * width);
  for (let sample = 0; sample < samples; sample++) {
    const row = load<i32>(at(rows, sample));
    if (row >= begin && row < end) addRun(at(dTable, row * width), at(dy, sample * width), width);
  }
}

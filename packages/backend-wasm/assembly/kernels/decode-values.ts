import { decodeRun, Format } from '../formats';
import { Address, at, scratch } from '../memory';
import { copyRun } from '../runs';

/** Items are the stored values from `first` on. */
export function decodeValues(
  begin: i32,
  end: i32,
  y: Address,
  format: Format,
  bytes: Address,
  first: i32,
  factor: f32,
): void {
  const run = at(scratch, 16);
  decodeRun(run, format, bytes, first + begin, end - begin, factor);
  copyRun(at(y, begin), run, end - begin);
}

import { Address, at } from '../memory';
import { copyRun } from '../runs';

/** `offsets` has where each input starts in y, and then the size of y. Items are entries of y. */
export function flatten(begin: i32, end: i32, y: Address, inputs: Address, offsets: Address): void {
  for (let input = 0; load<i32>(at(offsets, input)) < end; input++) {
    const offset = load<i32>(at(offsets, input));
    const first = max(begin, offset);
    const last = min(end, load<i32>(at(offsets, input + 1)));
    copyRun(at(y, first), at(load<Address>(at(inputs, input)), first - offset), last - first);
  }
}

import { Address, at } from '../memory';
import { mulAdd, read, writeBelow } from '../vector';

/** Items are tokens. */
export function gatedSum(
  begin: i32,
  end: i32,
  y: Address,
  x: Address,
  gate: Address,
  branch: Address,
  tokens: i32,
  width: i32,
): void {
  for (let token = begin; token < end; token++) {
    const gates = at(gate, (token / tokens) * width);
    const row = token * width;
    for (let c = 0; c < width; c += 4) {
      writeBelow(at(y, row), c, width, mulAdd(read(gates, c), read(branch, row + c), read(x, row + c)));
    }
  }
}

import { exp } from '../elementary';
import { Address } from '../memory';
import { read, writeBelow } from '../vector';

export function exponential(begin: i32, end: i32, y: Address, x: Address): void {
  for (let index = begin; index < end; index += 4) writeBelow(y, index, end, exp(read(x, index)));
}

import { activateRun } from '../activation';
import { Address, at } from '../memory';

export function activate(begin: i32, end: i32, y: Address, x: Address, kind: i32): void {
  activateRun(at(y, begin), at(x, begin), end - begin, kind);
}

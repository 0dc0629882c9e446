import { activateGradientRun } from '../activation';
import { Address, at } from '../memory';

export function activateGradient(
  begin: i32,
  end: i32,
  dx: Address,
  x: Address,
  dy: Address,
  kind: i32,
): void {
  activateGradientRun(at(dx, begin), at(x, begin), at(dy, begin), end - begin, kind);
}

import { fromFloat16 } from '../half';
import { Address } from '../memory';
import { writeBelow } from '../vector';

export function widen(begin: i32, end: i32, y: Address, packed: Address, isBfloat: i32): void {
  for (let index = begin; index < end; index += 4) {
    const half = v128.load16x4_u(packed + ((index as Address) << 1));
    writeBelow(y, index, end, isBfloat ? i32x4.shl(half, 16) : fromFloat16(half));
  }
}

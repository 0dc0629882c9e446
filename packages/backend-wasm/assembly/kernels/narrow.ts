import { bits, rounded, toFloat16 } from '../half';
import { Address } from '../memory';
import { keepFirst, read } from '../vector';

export function narrow(begin: i32, end: i32, packed: Address, x: Address, isBfloat: i32): void {
  for (let index = begin; index < end; index += 4) {
    const value = keepFirst(read(x, index), end - index);
    const half = isBfloat ? rounded(value, 16) : toFloat16(value);
    const checked = v128.bitselect(half, bits(isBfloat ? 0x7fc0 : 0x7e00), f32x4.eq(value, value));
    const halves = i16x8.narrow_i32x4_u(checked, checked);
    const to = packed + ((index as Address) << 1);
    if (end - index > 2) v128.store64_lane(to, halves, 0);
    else v128.store32_lane(to, halves, 0);
  }
}

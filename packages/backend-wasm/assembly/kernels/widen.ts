import { Address } from '../memory';
import { splat, sub, writeBelow } from '../vector';

// @inline
function fromFloat16(half: v128): v128 {
  const shifted = i32x4.shl(v128.and(half, i32x4.splat(0x7fff)), 13);
  const isSpecial = i32x4.ge_s(shifted, i32x4.splat(31 << 23));
  const normal = v128.or(
    i32x4.add(shifted, i32x4.splat(112 << 23)),
    v128.and(isSpecial, i32x4.splat(255 << 23)),
  );
  // A subnormal is its bits behind a leading 2⁻¹⁴, less that 2⁻¹⁴.
  const subnormal = sub(i32x4.add(shifted, i32x4.splat(113 << 23)), splat(0.00006103515625));
  const magnitude = v128.bitselect(subnormal, normal, i32x4.lt_s(shifted, i32x4.splat(1 << 23)));
  return v128.or(magnitude, i32x4.shl(v128.and(half, i32x4.splat(0x8000)), 16));
}

export function widen(begin: i32, end: i32, y: Address, packed: Address, isBfloat: i32): void {
  for (let index = begin; index < end; index += 4) {
    const half = v128.load16x4_u(packed + ((index as Address) << 1));
    writeBelow(y, index, end, isBfloat ? i32x4.shl(half, 16) : fromFloat16(half));
  }
}

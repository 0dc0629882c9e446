import { Address } from '../memory';
import { read, writeBelow } from '../vector';

/** From float32 to int32, or back. */
export function cast(begin: i32, end: i32, y: Address, x: Address, toInteger: i32): void {
  for (let index = begin; index < end; index += 4) {
    const value = read(x, index);
    writeBelow(y, index, end, toInteger ? i32x4.trunc_sat_f32x4_s(value) : f32x4.convert_i32x4_s(value));
  }
}

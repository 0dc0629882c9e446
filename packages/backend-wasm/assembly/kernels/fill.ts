import { Address } from '../memory';
import { splat, writeBelow } from '../vector';

export function fill(begin: i32, end: i32, y: Address, value: f64, isInteger: i32): void {
  const lanes = isInteger ? i32x4.splat(<i32>value) : splat(<f32>value);
  for (let index = begin; index < end; index += 4) writeBelow(y, index, end, lanes);
}

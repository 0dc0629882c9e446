import { Address } from '../memory';
import { clamp, read, writeBelow } from '../vector';

export function clipByValue(begin: i32, end: i32, y: Address, x: Address, low: f32, high: f32): void {
  for (let index = begin; index < end; index += 4)
    writeBelow(y, index, end, clamp(read(x, index), low, high));
}

import { Address } from '../memory';
import { read, times, writeBelow } from '../vector';

export function clipNorm(
  begin: i32,
  end: i32,
  y: Address,
  x: Address,
  sumOfSquares: Address,
  limit: f32,
): void {
  const norm = sqrt<f32>(load<f32>(sumOfSquares));
  const factor: f32 = norm <= limit ? 1 : limit / norm;
  for (let index = begin; index < end; index += 4) writeBelow(y, index, end, times(read(x, index), factor));
}

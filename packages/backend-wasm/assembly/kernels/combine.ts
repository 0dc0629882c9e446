import { Address, at } from '../memory';
import { add, mul, read, writeBelow } from '../vector';

/** `inputs` lists the terms' addresses, and `factors` is [terms, samples]. Items are entries. */
export function combine(
  begin: i32,
  end: i32,
  y: Address,
  inputs: Address,
  factors: Address,
  terms: i32,
  samples: i32,
  sampleSize: i32,
): void {
  for (let sample = begin / sampleSize; sample * sampleSize < end; sample++) {
    const first = max(begin, sample * sampleSize);
    const last = min(end, (sample + 1) * sampleSize);
    for (let term = 0; term < terms; term++) {
      const x = load<Address>(at(inputs, term));
      const factor = v128.load32_splat(at(factors, term * samples + sample));
      for (let index = first; index < last; index += 4) {
        const product = mul(read(x, index), factor);
        writeBelow(y, index, last, term === 0 ? product : add(read(y, index), product));
      }
    }
  }
}

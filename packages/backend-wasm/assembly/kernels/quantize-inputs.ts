import { INPUT_BLOCK_BYTES } from '../byte-product';
import { Address, at } from '../memory';
import { inverseOf, larger, largestLane, roundToBytes } from '../round-block';
import { add, read, splat } from '../vector';

/**
 * Items are blocks of 32 floats, each with its own scale, so that an outlier costs only its neighbours their precision.
 * The scale also keeps each pair's sum within ±128, since x64 adds two products with unsigned bytes in 16 bits.
 */
export function quantizeInputs(begin: i32, end: i32, to: Address, x: Address): void {
  for (let item = begin; item < end; item++) {
    const block = at(x, 32 * item);
    let sizes = splat(0);
    for (let index = 0; index < 32; index += 8) {
      const first = read(block, index);
      const second = read(block, index + 4);
      const pairs = add(
        v128.shuffle<f32>(first, second, 0, 2, 4, 6),
        v128.shuffle<f32>(first, second, 1, 3, 5, 7),
      );
      sizes = larger(larger(larger(sizes, first), second), pairs);
    }
    const scale = largestLane(sizes) / 127;
    const factor = inverseOf(scale);
    const low = roundToBytes(block, factor);
    const high = roundToBytes(at(block, 16), factor);
    const sums = i32x4.extadd_pairwise_i16x8_s(
      i16x8.add(i16x8.extadd_pairwise_i8x16_s(low), i16x8.extadd_pairwise_i8x16_s(high)),
    );
    const halves = i32x4.add(sums, v128.shuffle<i32>(sums, sums, 2, 3, 0, 1));
    const target = to + item * INPUT_BLOCK_BYTES;
    v128.store(target, low);
    v128.store(target, high, 16);
    store<f32>(target, scale, 32);
    store<i32>(target, -128 * (i32x4.extract_lane(halves, 0) + i32x4.extract_lane(halves, 1)), 36);
  }
}

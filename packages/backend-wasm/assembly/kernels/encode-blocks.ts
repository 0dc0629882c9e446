import { Format } from '../formats';
import { toFloat16 } from '../half';
import { Address, at } from '../memory';
import { largestSize, toBytes } from '../round-block';
import { add, read, splat, times } from '../vector';

/** Halves go away from zero. With 0.5 itself, the float just below a half would go too. */
// @inline
function roundAway(block: Address, index: i32, factor: f32): v128 {
  const scaled = times(read(block, index), factor);
  return i32x4.trunc_sat_f32x4_s(add(scaled, v128.or(splat(0.49999997), v128.and(scaled, splat(-0.0)))));
}

// @inline
function nibblePairs(block: Address, index: i32, factor: f32): v128 {
  const low = i32x4.trunc_sat_f32x4_s(add(times(read(block, index), factor), splat(8.5)));
  const high = i32x4.trunc_sat_f32x4_s(add(times(read(block, index + 16), factor), splat(8.5)));
  const pairs = v128.or(i32x4.min_s(low, i32x4.splat(15)), i32x4.shl(i32x4.min_s(high, i32x4.splat(15)), 4));
  // As a signed byte, so that narrowing keeps its bits.
  return i32x4.shr_s(i32x4.shl(pairs, 24), 24);
}

/** Writes a block's scale as a float16, and gives its reciprocal. */
// @inline
function writeScale(to: Address, scale: f32): f32 {
  store<u16>(to, Number.isNaN(scale) ? 0x7e00 : i32x4.extract_lane(toFloat16(splat(scale)), 0));
  return scale === 0 ? 0 : 1 / scale;
}

/** Items are blocks of 32 floats, which become the bytes that the host's encoders of Q8_0 and Q4_0 give. */
export function encodeBlocks(begin: i32, end: i32, bytes: Address, x: Address, format: Format): void {
  for (let item = begin; item < end; item++) {
    const block = at(x, 32 * item);
    const size = largestSize(block);
    if (format === Format.Q8_0) {
      const factor = writeScale(bytes + 34 * item, size / 127);
      for (let index = 0; index < 32; index += 16) {
        const run = at(block, index);
        const q = toBytes(
          roundAway(run, 0, factor),
          roundAway(run, 4, factor),
          roundAway(run, 8, factor),
          roundAway(run, 12, factor),
        );
        v128.store(bytes + 34 * item + 2 + index, q);
      }
      continue;
    }
    let extreme = block;
    while (abs<f32>(load<f32>(extreme)) < size) extreme += 4;
    const factor = writeScale(bytes + 18 * item, (size > 0 ? load<f32>(extreme) : size) / -8);
    v128.store(
      bytes + 18 * item + 2,
      toBytes(
        nibblePairs(block, 0, factor),
        nibblePairs(block, 4, factor),
        nibblePairs(block, 8, factor),
        nibblePairs(block, 12, factor),
      ),
    );
  }
}

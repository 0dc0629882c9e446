import { hasUnsignedWeights, WEIGHT_BLOCK_BYTES, WEIGHT_BLOCK_WORDS } from '../byte-product';
import { decodeRun, Format, isSymmetric, readIntegers, scale } from '../formats';
import { Address, at, scratch } from '../memory';
import { inverseOf, largestSize, roundToBytes } from '../round-block';
import { transpose } from '../runs';

/** The blocks of a row that are transposed together. */
const SPAN = 32;
const PITCH = SPAN * WEIGHT_BLOCK_WORDS + 16;

/**
 * Lays `outputs` stored rows of `blocks` blocks out for `byteProduct`. An item is 16 rows.
 * A block with an offset or with two scales is rounded to bytes anew, which is far finer than its own 4 to 6 bits.
 */
export function decodeBytePanels(
  begin: i32,
  end: i32,
  panels: Address,
  outputs: i32,
  blocks: i32,
  format: Format,
  bytes: Address,
  first: i32,
  factor: f32,
): void {
  const floats = scratch;
  const rows = at(scratch, 32);
  const signs = i8x16.splat(hasUnsignedWeights() ? -128 : 0);
  for (let item = begin; item < end; item++) {
    const height = min(16, outputs - 16 * item);
    for (let block = 0; block < blocks; block += SPAN) {
      const count = min(SPAN, blocks - block);
      for (let row = 0; row < height; row++) {
        for (let index = 0; index < count; index++) {
          const run = (first >> 4) + 2 * ((16 * item + row) * blocks + block + index);
          const to = at(rows, row * PITCH + index * WEIGHT_BLOCK_WORDS);
          if (isSymmetric(format)) {
            v128.store(to, v128.xor(readIntegers(format, bytes, run), signs));
            v128.store(to, v128.xor(readIntegers(format, bytes, run + 1), signs), 16);
            store<f32>(to, scale * factor, 32);
            continue;
          }
          decodeRun(floats, format, bytes, 16 * run, 32, factor);
          const unit = largestSize(floats) / 127;
          v128.store(to, v128.xor(roundToBytes(floats, inverseOf(unit)), signs));
          v128.store(to, v128.xor(roundToBytes(at(floats, 16), inverseOf(unit)), signs), 16);
          store<f32>(to, unit, 32);
        }
      }
      transpose(
        panels + (item * blocks + block) * WEIGHT_BLOCK_BYTES,
        16,
        rows,
        PITCH,
        height,
        count * WEIGHT_BLOCK_WORDS,
      );
    }
  }
}

// The product of 8-bit operands. Both come in blocks of 32 terms with a scale each, and a block's sum is exact.
import { Address, at, atOrZeros, ZEROS } from './memory';
import { ByteTile, Loop, native, nativeByteTile } from './native';
import { mul, mulAdd, read, writeBelow } from './vector';

/** A block of one row of inputs: 32 signed bytes, a scale, and −128 times their sum. */
export const INPUT_BLOCK_BYTES = 40;
/** A block of weights has this many words for each of 16 columns: eight of four bytes, and a scale. */
export const WEIGHT_BLOCK_WORDS = 9;
/** Word w of column j is at 16·w + j. */
export const WEIGHT_BLOCK_BYTES = 64 * WEIGHT_BLOCK_WORDS;

/** Whether weights are stored with 128 added. */
// @inline
export function hasUnsignedWeights(): bool {
  return nativeByteTile === ByteTile.Pairs || nativeByteTile === ByteTile.Vnni;
}

// @inline
function evenBytes(bytes: v128): v128 {
  return i16x8.shr_s(i16x8.shl(bytes, 8), 8);
}

// @inline
function oddBytes(bytes: v128): v128 {
  return i16x8.shr_s(bytes, 8);
}

// @inline
function addQuad(sum: v128, weights: v128, inputs: v128): v128 {
  const even = i32x4.dot_i16x8_s(evenBytes(weights), evenBytes(inputs));
  return i32x4.add(sum, i32x4.add(even, i32x4.dot_i16x8_s(oddBytes(weights), oddBytes(inputs))));
}

/** Adds a block's whole sums for four columns of one row to `start`. */
// @inline
function addScaled(
  c: Address,
  start: Address,
  column: i32,
  columns: i32,
  whole: v128,
  a: Address,
  b: Address,
): void {
  const scaled = mul(f32x4.convert_i32x4_s(whole), read(b, 8 * 16 + (column & 15)));
  writeBelow(c, column, columns, mulAdd(scaled, v128.load32_splat(a, 32), read(start, column)));
}

/**
 * C = start + A·B, with `start` as in `gemm`, over `blocks` blocks in order.
 * `aStride` counts the blocks between rows, and `bStride` those between groups of 16 columns.
 */
export function byteProduct(
  c: Address,
  cStride: i32,
  start: Address,
  startStride: i32,
  a: Address,
  aStride: i32,
  b: Address,
  bStride: i32,
  rows: i32,
  columns: i32,
  blocks: i32,
): void {
  if (start === ZEROS) startStride = 0;
  if (nativeByteTile !== ByteTile.None) {
    const loop = nativeByteTile === ByteTile.Pairs ? Loop.ByteProduct : Loop.ByteDotProduct;
    native(loop, c, cStride, start, startStride, a, aStride, b, bStride, rows, columns, blocks);
    return;
  }
  for (let column = 0; column < columns; column += 16) {
    for (let row = 0; row < rows; row += 2) {
      const down = <i32>(row + 1 < rows);
      const upperC = at(c, row * cStride);
      const lowerC = at(upperC, cStride);
      let upperStart = atOrZeros(start, row * startStride);
      let lowerStart = atOrZeros(upperStart, startStride);
      for (let block = 0; block < blocks; block++) {
        const upperA = a + (row * aStride + block) * INPUT_BLOCK_BYTES;
        const lowerA = upperA + down * aStride * INPUT_BLOCK_BYTES;
        const weights = b + ((column >> 4) * bStride + block) * WEIGHT_BLOCK_BYTES;
        let upper0 = i32x4.splat(0);
        let upper1 = upper0;
        let upper2 = upper0;
        let upper3 = upper0;
        let lower0 = upper0;
        let lower1 = upper0;
        let lower2 = upper0;
        let lower3 = upper0;
        let byte = 0;
        do {
          const upper = v128.load32_splat(upperA + byte);
          const lower = v128.load32_splat(lowerA + byte);
          const line = weights + 16 * byte;
          const b0 = v128.load(line);
          upper0 = addQuad(upper0, b0, upper);
          lower0 = addQuad(lower0, b0, lower);
          const b1 = v128.load(line, 16);
          upper1 = addQuad(upper1, b1, upper);
          lower1 = addQuad(lower1, b1, lower);
          const b2 = v128.load(line, 32);
          upper2 = addQuad(upper2, b2, upper);
          lower2 = addQuad(lower2, b2, lower);
          const b3 = v128.load(line, 48);
          upper3 = addQuad(upper3, b3, upper);
          lower3 = addQuad(lower3, b3, lower);
          byte += 4;
        } while (byte < 32);
        addScaled(upperC, upperStart, column, columns, upper0, upperA, weights);
        addScaled(upperC, upperStart, column + 4, columns, upper1, upperA, weights);
        addScaled(upperC, upperStart, column + 8, columns, upper2, upperA, weights);
        addScaled(upperC, upperStart, column + 12, columns, upper3, upperA, weights);
        upperStart = upperC;
        if (!down) continue;
        addScaled(lowerC, lowerStart, column, columns, lower0, lowerA, weights);
        addScaled(lowerC, lowerStart, column + 4, columns, lower1, lowerA, weights);
        addScaled(lowerC, lowerStart, column + 8, columns, lower2, lowerA, weights);
        addScaled(lowerC, lowerStart, column + 12, columns, lower3, lowerA, weights);
        lowerStart = lowerC;
      }
    }
  }
}

// Decoders for the formats of stored weights. Their reference is in @langevin/backend, in src/storage.
import { fromFloat16 } from './half';
import { Address, at } from './memory';
import { finishLoops, Loop, native } from './native';
import { copyRun } from './runs';
import { mul, mulAdd, read, splat, times, write } from './vector';

/** In step with src/kernels/stored.ts. Those from `Q8_0` on hold small integers. */
export enum Format {
  Float32 = 0,
  Float16 = 1,
  Bfloat16 = 2,
  E4m3 = 3,
  E5m2 = 4,
  Q8_0 = 5,
  Q4_0 = 6,
  Q5_0 = 7,
  Q4_1 = 8,
  Q5_1 = 9,
  Q4K = 10,
  Q5K = 11,
  Q6K = 12,
}

// @inline
function halfAt(address: Address): f32 {
  return f32x4.extract_lane(fromFloat16(i32x4.splat(load<u16>(address))), 0);
}

/** The bits `mask` of each of 16 bytes, after a shift to the right. */
// @inline
function bitsAt(address: Address, shift: i32, mask: i8): v128 {
  return v128.and(i16x8.shr_u(v128.load(address), shift), i8x16.splat(mask));
}

/** 16 in each byte whose bit of a 16-bit word is set. */
// @inline
function fifthBits(address: Address): v128 {
  const word = v128.load16_splat(address);
  const spread = i8x16.shuffle(word, word, 0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1);
  const places = i8x16(1, 2, 4, 8, 16, 32, 64, -128, 1, 2, 4, 8, 16, 32, 64, -128);
  return v128.and(i8x16.eq(v128.and(spread, places), places), i8x16.splat(16));
}

/** Of a super-block's twelve bytes: a group's scale if `kind` is 0, and its minimum if it is 1. */
// @inline
function sixBits(address: Address, group: i32, kind: i32): f32 {
  const first = <i32>load<u8>(address + 4 * kind + (group & 3));
  const rest = <i32>load<u8>(address + 4 + group) >> (4 * kind);
  return <f32>(group < 4 ? first & 63 : (rest & 15) | ((first >> 6) << 4));
}

// What `readIntegers` finds: the values are scale·q + offset.
export let scale: f32 = 0;
let offset: f32 = 0;

/** Whether the values of a block of 32 are its integers times one scale. */
// @inline
export function isSymmetric(format: Format): bool {
  return format <= Format.Q5_0;
}

/** The signed bytes q of the 16 values from 16·`run` on. */
// @inline
export function readIntegers(format: Format, bytes: Address, run: i32): v128 {
  const half = run & 1;
  offset = 0;
  if (format === Format.Q8_0) {
    const block = bytes + 34 * (run >> 1);
    scale = halfAt(block);
    return v128.load(block + 2 + 16 * half);
  }
  if (format <= Format.Q5_1) {
    const hasFive = format === Format.Q5_0 || format === Format.Q5_1;
    const fifth = isSymmetric(format) ? 2 : 4;
    const nibbles = hasFive ? fifth + 4 : fifth;
    const block = bytes + (nibbles + 16) * (run >> 1);
    let q = bitsAt(block + nibbles, 4 * half, 15);
    if (hasFive) q = v128.or(q, fifthBits(block + fifth + 2 * half));
    scale = halfAt(block);
    if (isSymmetric(format)) return i8x16.sub(q, i8x16.splat(hasFive ? 16 : 8));
    offset = halfAt(block + 2);
    return q;
  }
  const group = (run >> 1) & 7;
  if (format === Format.Q6K) {
    const block = bytes + 210 * (run >> 4);
    const low = bitsAt(block + 64 * (group >> 2) + 16 * (run & 3), 4 * ((group >> 1) & 1), 15);
    const high = bitsAt(block + 128 + 32 * (group >> 2) + 16 * half, 2 * (group & 3), 3);
    scale = halfAt(block + 208) * <f32>load<i8>(block + 192 + (run & 15));
    return i8x16.sub(v128.or(low, i16x8.shl(high, 4)), i8x16.splat(32));
  }
  const nibbles = format === Format.Q5K ? 48 : 16;
  const block = bytes + (nibbles + 128) * (run >> 4);
  scale = halfAt(block) * sixBits(block + 4, group, 0);
  offset = -halfAt(block + 2) * sixBits(block + 4, group, 1);
  const q = bitsAt(block + nibbles + 32 * (group >> 1) + 16 * half, 4 * (group & 1), 15);
  return format === Format.Q5K ? v128.or(q, i16x8.shl(bitsAt(block + 16 + 16 * half, group, 1), 4)) : q;
}

// @inline
function writeScaled(to: Address, shorts: v128): void {
  write(to, 0, mulAdd(f32x4.convert_i32x4_s(i32x4.extend_low_i16x8_s(shorts)), splat(scale), splat(offset)));
  write(to, 4, mulAdd(f32x4.convert_i32x4_s(i32x4.extend_high_i16x8_s(shorts)), splat(scale), splat(offset)));
}

/** Four bytes, each as the high half of 16 bits. */
// @inline
function highBytes(address: Address): v128 {
  return i32x4.shl(i32x4.extend_low_i16x8_u(v128.load8x8_u(address)), 8);
}

/** Its bits are those of a float16 that is 2⁸ times smaller, apart from its NaN. */
// @inline
function fromE4m3(high: v128): v128 {
  const size = v128.and(high, i32x4.splat(0x7f00));
  const half = v128.or(v128.xor(high, size), i32x4.shr_u(size, 1));
  return v128.or(times(fromFloat16(half), 256), i32x4.eq(size, i32x4.splat(0x7f00)));
}

/** Writes `factor` times the `count` values from `first` on. It may spoil 15 floats on either side. */
export function decodeRun(
  to: Address,
  format: Format,
  bytes: Address,
  first: i32,
  count: i32,
  factor: f32,
): void {
  let index = 0;
  const isHalf = format === Format.Float16 || format === Format.Bfloat16;
  if (isHalf && native(Loop.WidenRun, to, bytes + 2 * first, count, <i32>(format === Format.Bfloat16))) {
    if (factor === 1) return;
    finishLoops();
  } else if (format >= Format.Q8_0) {
    for (index = -(first & 15); index < count; index += 16) {
      const q = readIntegers(format, bytes, (first + index) >> 4);
      writeScaled(at(to, index), i16x8.extend_low_i8x16_s(q));
      writeScaled(at(to, index + 8), i16x8.extend_high_i8x16_s(q));
    }
  } else if (format === Format.Float32) {
    copyRun(to, at(bytes, first), count);
  } else if (format === Format.Float16) {
    do {
      write(to, index, fromFloat16(v128.load16x4_u(bytes + 2 * (first + index))));
      index += 4;
    } while (index < count);
  } else if (format === Format.Bfloat16) {
    do {
      write(to, index, i32x4.shl(v128.load16x4_u(bytes + 2 * (first + index)), 16));
      index += 4;
    } while (index < count);
  } else if (format === Format.E4m3) {
    do {
      write(to, index, fromE4m3(highBytes(bytes + first + index)));
      index += 4;
    } while (index < count);
  } else {
    do {
      write(to, index, fromFloat16(highBytes(bytes + first + index)));
      index += 4;
    } while (index < count);
  }
  for (index = 0; factor !== 1 && index < count; index += 4)
    write(to, index, mul(read(to, index), splat(factor)));
}

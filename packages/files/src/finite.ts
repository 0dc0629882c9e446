import { FORMATS, type FormatName, type StoredWeight } from '@langevin/backend/internal';

/** A plain loop, which on large weights is many times faster than `every`. */
export function allFinite(values: Float32Array): boolean {
  let zero = 0;
  for (let index = 0; index < values.length; index++) zero += 0 * values[index];
  return zero === 0;
}

/** The places in a block of its floats, which are its value or its scale and offset. Of a float32, the upper half. */
const PLACES: Partial<Record<FormatName, number[]>> = {
  float32: [2],
  q4_1: [0, 2],
  q5_1: [0, 2],
  q4_k: [0, 2],
  q5_k: [0, 2],
  q6_k: [208],
};
/** The bits that are all ones in an infinity or a NaN, where they are not float16's. */
const MASKS: Partial<Record<FormatName, number>> = {
  float32: 0x7f80,
  bfloat16: 0x7f80,
  float8_e4m3: 0x7f,
  float8_e5m2: 0x7c,
};

/** `bytes` lie `start` bytes into their tensor. */
function hasFiniteBits(format: FormatName, bytes: Uint8Array, start: number): boolean {
  const [mask, step] = [MASKS[format] ?? 0x7c00, FORMATS[format].blockBytes];
  if (step === 1) {
    for (let at = 0; at < bytes.length; at++) if ((bytes[at] & mask) === mask) return false;
    return true;
  }
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  for (const place of PLACES[format] ?? [0])
    for (let at = (place + step - (start % step)) % step, end = bytes.length - 1; at < end; at += step)
      if ((view.getUint16(at, true) & mask) === mask) return false;
  return true;
}

/** The same weight, whose values are looked at as they are first read. `refuse` is called if one is not finite. */
export function expectingFinite(weight: StoredWeight, refuse: () => never): StoredWeight {
  const { format, bytes } = weight;
  /** All before this place has been seen. */
  let seen = 0;
  return {
    ...weight,
    bytes: {
      ...bytes,
      readInto(target, start) {
        bytes.readInto(target, start);
        if (start + target.length <= seen) return;
        if (!hasFiniteBits(format, target, start)) refuse();
        if (start <= seen) seen = start + target.length;
      },
    },
  };
}

import { FORMATS, type FormatName, type StoredWeight } from '@langevin/backend/internal';

/** A plain loop, which on large weights is many times faster than `every`. */
export function allFinite(values: Float32Array): boolean {
  let zero = 0;
  for (let index = 0; index < values.length; index++) zero += 0 * values[index];
  return zero === 0;
}

/** Where each block has the exponent of its value or of its scale, as the place and the mask of 16 bits or of 8. */
const EXPONENTS: Partial<Record<FormatName, [at: number, mask: number]>> = {
  float32: [2, 0x7f80],
  bfloat16: [0, 0x7f80],
  float8_e4m3: [0, 0x7f],
  float8_e5m2: [0, 0x7c],
  q6_k: [208, 0x7c00],
};

/** Whether no exponent is all ones. `bytes` lie `start` bytes into their tensor. */
function hasFiniteBits(format: FormatName, bytes: Uint8Array, start: number): boolean {
  const [offset, mask] = EXPONENTS[format] ?? [0, 0x7c00];
  const step = FORMATS[format].blockBytes;
  if (step === 1) {
    for (let at = 0; at < bytes.length; at++) if ((bytes[at] & mask) === mask) return false;
    return true;
  }
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  for (let at = (offset + step - (start % step)) % step, end = bytes.length - 1; at < end; at += step)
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

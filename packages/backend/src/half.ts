// 16-bit floats, rounded to the nearest with ties to even.
const float = new Float32Array(1);
const bits = new Uint32Array(float.buffer);

/** The 16 bits of the nearest bfloat16. */
export function toBfloat16(value: number): number {
  if (Number.isNaN(value)) return 0x7fc0;
  float[0] = value;
  return (bits[0] + 0x7fff + ((bits[0] >>> 16) & 1)) >>> 16;
}

export function fromBfloat16(half: number): number {
  bits[0] = half << 16;
  return float[0];
}

/** The 16 bits of the nearest float16. */
export function toFloat16(value: number): number {
  if (Number.isNaN(value)) return 0x7e00;
  float[0] = value;
  const sign = (bits[0] >>> 16) & 0x8000;
  const size = Math.abs(value);
  if (size >= 65520) return sign | 0x7c00;
  if (size < 2 ** -14) {
    // Adding 0.5 makes float32 round to the subnormal grid of 2⁻²⁴.
    float[0] = size + 0.5;
    return sign | (bits[0] - 0x3f000000);
  }
  const rebased = (bits[0] & 0x7fffffff) - (112 << 23);
  return sign | ((rebased + 0xfff + ((rebased >>> 13) & 1)) >>> 13);
}

export function fromFloat16(half: number): number {
  const exponent = (half >>> 10) & 31;
  if (exponent === 0) return (half & 0x8000 ? -1 : 1) * (half & 0x3ff) * 2 ** -24;
  bits[0] =
    ((half & 0x8000) << 16) | ((exponent === 31 ? 255 : exponent + 112) << 23) | ((half & 0x3ff) << 13);
  return float[0];
}

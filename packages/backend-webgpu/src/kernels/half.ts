// Integer arithmetic throughout: WGSL's own packing may round either way, and may flush subnormal numbers.
import { narrowKernel, widenKernel } from '@langevin/backend/kernels';
import { implement } from '../implement.js';

const ROUNDING = /* wgsl */ `
  // Drops the lowest bits, rounding to the nearest with ties to even.
  fn roundOff(bits: u32, count: u32) -> u32 { return (bits + (1u << (count - 1)) - 1 + ((bits >> count) & 1)) >> count; }`;

const FORMATS = {
  bfloat16: /* wgsl */ `${ROUNDING}
    fn narrow(bits: u32) -> u32 { return select(roundOff(bits, 16), 0x7fc0, (bits & 0x7fffffff) > 0x7f800000); }
    fn widen(bits: u32) -> u32 { return bits << 16; }`,
  float16: /* wgsl */ `${ROUNDING}
    fn narrow(bits: u32) -> u32 {
      let signBit = (bits >> 16) & 0x8000;
      let size = bits & 0x7fffffff;
      let exponent = size >> 23;
      if (size > 0x7f800000) { return 0x7e00; }
      // The exponents' biases are 127 and 15.
      if (exponent > 112) { return signBit | min(roundOff(size - (112u << 23), 13), 0x7c00); }
      if (exponent < 102) { return signBit; }
      // Subnormal: a multiple of 2⁻²⁴.
      return signBit | roundOff((size & 0x7fffff) | 0x800000, 126 - exponent);
    }
    fn widen(bits: u32) -> u32 {
      let signBit = (bits & 0x8000) << 16;
      let exponent = (bits >> 10) & 31;
      let fraction = bits & 0x3ff;
      if (exponent == 0) { return signBit | bitcast<u32>(f32(fraction) * 0x1p-24f); }
      return signBit | (select(exponent + 112, 255, exponent == 31) << 23) | (fraction << 13);
    }`,
};

export const halfKernels = [
  implement(narrowKernel, (call, { x }, { dtype }) => {
    const pairs = Math.ceil(x.size / 2);
    const packed = call.allocate([pairs], 'int32');
    call.eachIndex(
      pairs,
      { inputs: { x }, outputs: { packed }, sizes: { count: x.size }, asBits: true, library: FORMATS[dtype] },
      /* wgsl */ `
      var pair = narrow(x[2 * i]);
      if (2 * i + 1 < p.count) { pair |= narrow(x[2 * i + 1]) << 16; }
      packed[i] = pair;`,
    );
    return packed;
  }),

  implement(
    widenKernel,
    (call, inputs, { dtype, shape }) =>
      call.map(
        shape,
        { inputs, asBits: true, library: FORMATS[dtype] },
        'y[i] = widen((packed[i / 2] >> u32(16 * (i % 2))) & 0xffff);',
      ),
    'int32',
  ),
];

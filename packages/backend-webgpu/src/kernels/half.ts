// Integer arithmetic throughout: WGSL's own packing may round either way, and may flush subnormal numbers.
import { narrowKernel, widenKernel } from '@langevin/backend/kernels';
import { implement } from '../implement.js';
import { ENTRYWISE, inRows } from '../reach.js';

const ROUNDING = /* wgsl */ `
  // Drops the lowest bits, rounding to the nearest with ties to even.
  fn roundOff(bits: u32, count: u32) -> u32 { return (bits + (1u << (count - 1)) - 1 + ((bits >> count) & 1)) >> count; }`;

const FORMATS = {
  bfloat16: /* wgsl */ `${ROUNDING}
    fn narrow(bits: u32) -> u32 { return select(roundOff(bits, 16), 0x7fc0, (bits & 0x7fffffff) > 0x7f800000); }`,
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
    }`,
};

export const halfKernels = [
  implement(narrowKernel, (call, { x }, { dtype }) => {
    const pairs = Math.ceil(x.size / 2);
    const packed = call.allocate([pairs], 'int32');
    call.eachIndex(
      pairs,
      {
        inputs: { x },
        outputs: { packed },
        reach: { x: inRows(1, 2), packed: ENTRYWISE },
        sizes: { count: x.size },
        asBits: true,
        library: FORMATS[dtype],
      },
      /* wgsl */ `
      var pair = narrow(x(2 * i));
      if (2 * i + 1 < p.count) { pair |= narrow(x(2 * i + 1)) << 16; }
      packed[i] = pair;`,
    );
    return packed;
  }),

  // A view: shaders read the 16 bits as they are.
  implement(
    widenKernel,
    (call, { packed }, { dtype, shape }) =>
      call.share({ spans: call.backend.wordsOf(packed.dataId), encoding: { format: dtype } }, shape),
    'int32',
  ),
];

// Functions that any shader may call. Each has a version for a device with a feature, and one for the rest.

export interface BuiltIn {
  name: string;
  feature: GPUFeatureName;
  /** WGSL's name for the feature. */
  extension: string;
  native: string;
  portable: string;
}

const sumOfLanes = (sum: string): string => /* wgsl */ `
  var<workgroup> termOfLane: array<f32, LANES>;

  // Every lane of a workgroup must call this, and every lane gets the result.
  fn sumOfLanes(lane: i32, value: f32) -> f32 {
    workgroupBarrier();
    termOfLane[lane] = value;
    workgroupBarrier();
    var sum = 0.0;
    ${sum}
  }`;

export const BUILT_INS: BuiltIn[] = [
  {
    name: 'sumOfLanes',
    feature: 'subgroups',
    extension: 'subgroups',
    // WGSL does not say which lanes form a subgroup, so each subgroup counts its members and shares out all the terms.
    native: sumOfLanes(/* wgsl */ `
      let members = subgroupAdd(1i);
      for (var other = subgroupExclusiveAdd(1i); other < LANES; other += members) { sum += termOfLane[other]; }
      return subgroupAdd(sum);`),
    portable: sumOfLanes(
      'for (var other = 0; other < LANES; other++) { sum += termOfLane[other]; } return sum;',
    ),
  },
  {
    // The two float16 numbers of a word. `unpack2x16float` may flush subnormal ones, which most blocks' scales are.
    name: 'widenPair',
    feature: 'shader-f16',
    extension: 'f16',
    native: 'fn widenPair(pair: u32) -> vec2f { return vec2f(bitcast<vec2h>(pair)); }',
    portable: /* wgsl */ `
      fn widenPair(pair: u32) -> vec2f {
        let bits = vec2u(pair, pair >> 16);
        let size = bits & vec2u(0x7fff);
        // The exponents' biases are 15 and 127, and the largest exponent stays the largest.
        let normal = (size << vec2u(13)) + select(vec2u(112u << 23), vec2u(224u << 23), size >= vec2u(0x7c00));
        let wide = select(normal, bitcast<vec2u>(vec2f(size) * 0x1p-24f), size < vec2u(0x400));
        return bitcast<vec2f>(wide | ((bits & vec2u(0x8000)) << vec2u(16)));
      }`,
  },
];

// The stored formats in WGSL. The reference decoders of @langevin/backend describe their layouts.
import { FORMATS, type FormatName } from '@langevin/backend/internal';

export type PackedFormat = Exclude<FormatName, 'float32'>;

/** `stored` is the type of the buffer's elements, and `values` gives the four values from `at` on, a multiple of 4. */
interface Decoder {
  stored: string;
  values(words: string): string;
  /** The one value at `at`, from a buffer of u32, where that costs less than its quad. */
  entry?(words: string): string;
}

const halfOf = (words: string): string => `(${words}[at >> 1] >> u32(16 * (at & 1)))`;
const bytesOf = (word: string): string => `((vec4u(${word}) >> vec4u(0, 8, 16, 24)) & vec4u(255))`;
const signedBytesOf = (word: string): string =>
  `vec4f((vec4i(bitcast<i32>(${word})) << vec4u(24, 16, 8, 0)) >> vec4u(24))`;

/** `toHalves` turns the bytes in bits 0 to 7 and 16 to 23 of a word into a pair of float16 numbers. */
const byteFloat = (toHalves: (bytes: string) => string, factor: number): Decoder => ({
  stored: 'u32',
  values: (words) => /* wgsl */ `
    let word = ${words}[at >> 2];
    let even = word & 0xff00ff;
    let odd = (word >> 8) & 0xff00ff;
    return ${factor} * vec4f(widenPair(${toHalves('even')}), widenPair(${toHalves('odd')})).xzyw;`,
});

/** `body` sees the quad's `index` in its block, and reads the four bytes at an even offset in the block with `word`. */
function inBlocks(
  format: PackedFormat,
  body: (word: (offset: string | number) => string) => string,
): Decoder {
  const { blockValues, blockBytes } = FORMATS[format];
  return {
    stored: 'u32',
    values(words) {
      const word = (offset: string | number): string => {
        const at = (step: number): string => `${words}[(block + ${offset} + ${step}) >> 2]`;
        if (blockBytes % 4 === 0) return at(0);
        return `select(${at(0)}, (${at(0)} >> 16) | (${at(2)} << 16), ((block + ${offset}) & 2) != 0)`;
      };
      return /* wgsl */ `
        let block = (u32(at) >> ${Math.log2(blockValues)}) * ${blockBytes};
        let index = u32(at) & ${blockValues - 1};
        ${body(word)}`;
    },
  };
}

function nibbleBlock(format: PackedFormat, bits: 4 | 5, hasOffset: boolean): Decoder {
  const nibbles = FORMATS[format].blockBytes - 16;
  return inBlocks(
    format,
    (word) => /* wgsl */ `
    let scales = widenPair(${word(0)});
    var q = ${bytesOf(`(${word(`${nibbles} + (index & 15)`)} >> (4 * (index >> 4))) & 0x0f0f0f0f`)};
    ${bits === 5 ? `q |= ((vec4u(${word(nibbles - 4)} >> index) >> vec4u(0, 1, 2, 3)) & vec4u(1)) << vec4u(4);` : ''}
    return ${hasOffset ? 'scales.x * vec4f(q) + scales.y' : `scales.x * (vec4f(q) - ${2 ** (bits - 1)})`};`,
  );
}

function superBlock(format: PackedFormat, bits: 4 | 5): Decoder {
  const nibbles = FORMATS[format].blockBytes - 128;
  return inBlocks(
    format,
    (word) => /* wgsl */ `
    let group = index >> 5;
    let bytes = vec3u(${word(4)}, ${word(8)}, ${word(12)}) >> vec3u(8 * (group & 3));
    let late = ((bytes.zz >> vec2u(0, 4)) & vec2u(15)) | ((bytes.xy >> vec2u(2)) & vec2u(48));
    let scales = widenPair(${word(0)}) * vec2f(select(late, bytes.xy & vec2u(63), group < 4));
    var q = (${word(`${nibbles} + 32 * (group >> 1) + (index & 31)`)} >> (4 * (group & 1))) & 0x0f0f0f0f;
    ${bits === 5 ? `q |= ((${word('16 + (index & 31)')} >> group) & 0x01010101) << 4;` : ''}
    return scales.x * vec4f(${bytesOf('q')}) - scales.y;`,
  );
}

export const DECODERS: Record<PackedFormat, Decoder> = {
  float16: {
    stored: 'vec2u',
    // Products may do without values below 2⁻¹⁴.
    values: (words) =>
      `let quad = ${words}[at >> 2]; return vec4f(unpack2x16float(quad.x), unpack2x16float(quad.y));`,
    entry: (words) => `widenPair(${halfOf(words)}).x`,
  },
  bfloat16: {
    stored: 'vec2u',
    values: (words) =>
      `return bitcast<vec4f>((${words}[at >> 2].xxyy << vec4u(16, 0, 16, 0)) & vec4u(0xffff0000));`,
    entry: (words) => `bitcast<f32>(${halfOf(words)} << 16)`,
  },
  // Adding 1 carries out of a NaN's seven bits alone, and that carry completes the float16's exponent.
  float8_e4m3: byteFloat(
    (bytes) =>
      `((${bytes} & 0x800080) << 8) | (((${bytes} & 0x7f007f) | (((${bytes} & 0x7f007f) + 0x10001) & 0x800080)) << 7)`,
    256,
  ),
  float8_e5m2: byteFloat((bytes) => `${bytes} << 8`, 1),
  q8_0: inBlocks('q8_0', (word) => `return widenPair(${word(0)}).x * ${signedBytesOf(word('2 + index'))};`),
  q4_0: nibbleBlock('q4_0', 4, false),
  q4_1: nibbleBlock('q4_1', 4, true),
  q5_0: nibbleBlock('q5_0', 5, false),
  q5_1: nibbleBlock('q5_1', 5, true),
  q4_k: superBlock('q4_k', 4),
  q5_k: superBlock('q5_k', 5),
  q6_k: inBlocks(
    'q6_k',
    (word) => /* wgsl */ `
    let low = (${word('64 * (index >> 7) + (index & 63)')} >> (4 * ((index >> 6) & 1))) & 0x0f0f0f0f;
    let high = (${word('128 + 32 * (index >> 7) + (index & 31)')} >> (2 * ((index >> 5) & 3))) & 0x03030303;
    let scale = ${signedBytesOf(word('192 + 4 * (index >> 6)'))}[(index >> 4) & 3];
    return widenPair(${word(206)}).y * scale * (vec4f(${bytesOf('low | (high << 4)')}) - 32);`,
  ),
};

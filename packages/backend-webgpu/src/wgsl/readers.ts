// A shader reads each input through a function of the input's name, which hides where it starts and how it is stored.

export type Format = 'f32' | 'i32' | 'u32' | 'float16' | 'bfloat16';

export interface Reader {
  name: string;
  format: Format;
  /**
   * Without it, `name(i)` is one entry. With it, `name(i, available)` is four, of which those past `available`
   * are zero. Aligned quads take one load, and are always whole.
   */
  quads?: 'aligned' | 'ragged';
}

/** Integer arithmetic, since `unpack2x16float` may flush subnormal numbers. */
const FLOAT16 = /* wgsl */ `
  let signBit = (bits & 0x8000) << 16;
  let exponent = (bits >> 10) & 31;
  let fraction = bits & 0x3ff;
  if (exponent == 0) { return bitcast<f32>(signBit | bitcast<u32>(f32(fraction) * 0x1p-24f)); }
  return bitcast<f32>(signBit | (select(exponent + 112, 255, exponent == 31) << 23) | (fraction << 13));`;

function entryOf(format: Format, words: string): string {
  if (format === 'i32') return `return f32(${words}[at]);`;
  if (format === 'f32' || format === 'u32') return `return ${words}[at];`;
  return /* wgsl */ `
    let bits = (${words}[at >> 1] >> u32(16 * (at & 1))) & 0xffff;
    ${format === 'float16' ? FLOAT16 : 'return bitcast<f32>(bits << 16);'}`;
}

/** For each format, the type of a stored `quad`, and its values. */
const QUADS: Record<Format, [string, string]> = {
  f32: ['vec4f', 'quad'],
  i32: ['vec4i', 'vec4f(quad)'],
  u32: ['vec4u', 'vec4f(quad)'],
  float16: ['vec2u', 'vec4f(unpack2x16float(quad.x), unpack2x16float(quad.y))'],
  bfloat16: ['vec2u', 'bitcast<vec4f>((quad.xxyy << vec4u(16, 0, 16, 0)) & vec4u(0xffff0000))'],
};

export function declareReader({ name, format, quads }: Reader, binding: number): string {
  const words = `${name}Words`;
  const declare = (type: string): string =>
    `@group(0) @binding(${binding}) var<storage, read> ${words}: array<${type}>;`;
  if (quads === 'aligned') {
    const [type, values] = QUADS[format];
    return /* wgsl */ `${declare(type)}
      fn ${name}(i: i32, available: i32) -> vec4f { let quad = ${words}[(p.${name}Start + i) >> 2]; return ${values}; }`;
  }
  const entry = /* wgsl */ `${declare(format.endsWith('16') ? 'u32' : format)}
    fn ${name}${quads ? 'Entry' : ''}(i: i32) -> ${format === 'u32' ? 'u32' : 'f32'} {
      let at = p.${name}Start + i;
      ${entryOf(format, words)}
    }`;
  if (!quads) return entry;
  return /* wgsl */ `${entry}
    fn ${name}(i: i32, available: i32) -> vec4f {
      var quad = vec4f();
      for (var n = 0; n < min(4, available); n++) { quad[n] = ${name}Entry(i + n); }
      return quad;
    }`;
}

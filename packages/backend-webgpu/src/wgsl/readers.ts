// A shader reads each input through a function of the input's name, which hides where it starts and how it is stored.
import { DECODERS, type PackedFormat } from './decoders.js';

/** WGSL's own types take a word for each entry. */
const VECTORS = { f32: 'vec4f', i32: 'vec4i', u32: 'vec4u' };

export type Format = keyof typeof VECTORS | PackedFormat;

export const isPacked = (format: Format): format is PackedFormat => format in DECODERS;

export interface Reader {
  name: string;
  format: Format;
  /** Multiplies every value. Only the uniforms hold it, so one pipeline serves every scale. */
  scale?: number;
  /**
   * Without it, `name(i)` is one entry. With it, `name(i, available)` is four, of which those past `available`
   * are zero. Aligned quads are read at once, and are always whole.
   */
  quads?: 'aligned' | 'ragged';
}

/** The type of the buffer's elements, the entry or the quad at `at`, and any function that this calls. */
function accessOf(
  name: string,
  format: Format,
  isQuad: boolean,
): [stored: string, value: string, helper?: string] {
  const words = `${name}Words`;
  if (!isPacked(format)) {
    if (isQuad) return [VECTORS[format], `vec4f(${words}[at >> 2])`];
    return [format, format === 'i32' ? `f32(${words}[at])` : `${words}[at]`];
  }
  const { stored, values, entry } = DECODERS[format];
  if (entry && !isQuad) return ['u32', entry(words)];
  const value = isQuad ? `${name}Quad(at)` : `${name}Quad(at & ~3)[at & 3]`;
  return [stored, value, `fn ${name}Quad(at: i32) -> vec4f { ${values(words)} }`];
}

export function declareReader({ name, format, scale, quads }: Reader, binding: number): string {
  const isAligned = quads === 'aligned';
  const [stored, value, helper = ''] = accessOf(name, format, isAligned);
  const storage = `@group(0) @binding(${binding}) var<storage, read> ${name}Words: array<${stored}>; ${helper}`;
  const body = `{ let at = p.${name}Start + i; return ${value}${scale === undefined ? '' : ` * p.${name}Scale`}; }`;
  if (isAligned) return `${storage} fn ${name}(i: i32, available: i32) -> vec4f ${body}`;
  if (!quads) return `${storage} fn ${name}(i: i32) -> ${format === 'u32' ? 'u32' : 'f32'} ${body}`;
  return /* wgsl */ `${storage}
    fn ${name}Entry(i: i32) -> f32 ${body}
    fn ${name}(i: i32, available: i32) -> vec4f {
      var quad = vec4f();
      for (var n = 0; n < min(4, available); n++) { quad[n] = ${name}Entry(i + n); }
      return quad;
    }`;
}

// A call into sharp costs over a millisecond, which is a large share of what a tiny image costs to train on.
import { decode } from 'fast-png';
import type { Picture } from '../images/pixels.js';

const SIGNATURE = '89504e470d0a1a0a';
const MAX_PIXELS = 64 * 64;
const MAX_BYTES = 2 ** 14;
/** Any other chunk may change the pixels: a palette, transparency, a colour profile, a rotation. */
const PLAIN_CHUNKS = ['IHDR', 'IDAT', 'IEND', 'pHYs', 'tIME', 'tEXt'];
/** The last five bytes of the header, for 8-bit grey and RGB with no interlacing. */
const PLAIN_LAYOUTS = ['0800000000', '0802000000'];

function isPlain(bytes: Buffer): boolean {
  if (!PLAIN_LAYOUTS.includes(bytes.toString('hex', 24, 29))) return false;
  for (let at = 8; at + 8 <= bytes.length; at += 12 + bytes.readUInt32BE(at)) {
    const chunk = bytes.toString('latin1', at + 4, at + 8);
    if (!PLAIN_CHUNKS.includes(chunk) || (chunk === 'IHDR') !== (at === 8)) return false;
  }
  return true;
}

/** The picture in a small PNG file that has this size and needs no conversion. Any other file is left to sharp. */
export function decodeSmallPng(bytes: Buffer, height: number, width: number): Picture | undefined {
  const isSmall = height * width <= MAX_PIXELS && bytes.length <= MAX_BYTES;
  if (!isSmall || bytes.toString('hex', 0, 8) !== SIGNATURE || !isPlain(bytes)) return undefined;
  if (bytes.readUInt32BE(16) !== width || bytes.readUInt32BE(20) !== height) return undefined;
  try {
    const { data, channels } = decode(bytes, { checkCrc: true });
    return { data: data as Uint8Array, height, width, channels };
  } catch {
    // sharp names the damage.
    return undefined;
  }
}

import { decode } from 'bmp-ts';
import { MAX_PIXELS, type Picture } from '../images/pixels.js';

const RUN_LENGTH_CODED = [1, 2];
const BIT_FIELDS = 3;
const ALPHA_BIT_FIELDS = 6;
const WINDOWS_HEADER = 40;
/** Red, green, blue and alpha, where the file gives no masks. */
const USUAL_MASKS: Record<number, number[]> = {
  16: [0x7c00, 0x3e0, 0x1f, 0],
  32: [0xff0000, 0xff00, 0xff, 0],
};

export const isBmp = (bytes: Buffer): boolean => bytes.toString('latin1', 0, 2) === 'BM';

const isOs2 = (bytes: Buffer): boolean => bytes.length >= 26 && [12, 16, 64].includes(bytes.readUInt32LE(14));

/** An OS/2 file with Windows' header in place of its own. The oldest has short sizes, and colours of three bytes. */
function withWindowsHeader(bytes: Buffer): Buffer {
  const [start, size] = [bytes.readUInt32LE(10), bytes.readUInt32LE(14)];
  const header = Buffer.alloc(14 + WINDOWS_HEADER);
  bytes.copy(header, 0, 0, 14 + size);
  let palette = bytes.subarray(14 + size, start);
  if (size === 12) {
    header.writeUInt32LE(bytes.readUInt16LE(18), 18);
    header.writeUInt32LE(bytes.readUInt16LE(20), 22);
    bytes.copy(header, 26, 22, 26);
    const short = palette;
    palette = Buffer.alloc(4 * 256);
    for (let at = 0; at < Math.min(3 * 256, short.length); at++) palette[at + Math.floor(at / 3)] = short[at];
  }
  header.writeUInt32LE(header.length + palette.length, 10);
  header.writeUInt32LE(WINDOWS_HEADER, 14);
  return Buffer.concat([header, palette, bytes.subarray(start)]);
}

/** The masks of a file whose fields the library scales wrongly or does not find. */
function oddMasks(bytes: Buffer): number[] | undefined {
  if (bytes.length < 56) return undefined;
  const [size, depth, compression] = [bytes.readUInt32LE(14), bytes.readUInt16LE(28), bytes.readUInt32LE(30)];
  if (!USUAL_MASKS[depth]) return undefined;
  const stored = (index: number): number =>
    bytes.length >= 58 + 4 * index ? bytes.readUInt32LE(54 + 4 * index) : 0;
  if (compression === 0)
    return depth === 16 || (size > WINDOWS_HEADER && stored(0) === 0) ? USUAL_MASKS[depth] : undefined;
  const masks = [
    stored(0),
    stored(1),
    stored(2),
    size >= 56 || compression === ALPHA_BIT_FIELDS ? stored(3) : 0,
  ];
  const isUsual = depth === 32 && masks.slice(0, 3).every((mask, index) => mask === USUAL_MASKS[32][index]);
  return isUsual ? undefined : masks;
}

/** A BMP file as RGBA. The library trusts the header and misreads alpha, so both are seen to here. */
export function decodeBmp(file: Buffer): Picture {
  const bytes = isOs2(file) ? withWindowsHeader(file) : file;
  if (bytes.length < 54) throw new Error('the BMP header is cut off');
  const [start, width, signedHeight] = [bytes.readUInt32LE(10), bytes.readInt32LE(18), bytes.readInt32LE(22)];
  const [depth, compression, colours] = [
    bytes.readUInt16LE(28),
    bytes.readUInt32LE(30),
    bytes.readUInt32LE(46),
  ];
  const height = Math.abs(signedHeight);
  const stride = 4 * Math.ceil((width * depth) / 32);
  if (width < 1 || height < 1 || colours > 65536) throw new Error('the BMP header is damaged');
  if (!RUN_LENGTH_CODED.includes(compression) && start + stride * height > bytes.length)
    throw new Error('the BMP file is cut off');
  if (width * height > MAX_PIXELS) throw new Error('the image exceeds pixel limit');

  const { data } = decode(bytes, { toRGBA: true });
  const placeOf = (pixel: number): number => {
    const row = Math.floor(pixel / width);
    return start + (signedHeight < 0 ? row : height - 1 - row) * stride + (depth / 8) * (pixel % width);
  };
  const masks = oddMasks(bytes);
  for (let pixel = 0; masks && pixel < width * height; pixel++) {
    const fields = bytes.readUIntLE(placeOf(pixel), depth / 8);
    for (let channel = 0; channel < 4; channel++)
      data[4 * pixel + channel] =
        masks[channel] && Math.round((255 * ((fields & masks[channel]) >>> 0)) / masks[channel]);
  }
  // Alpha is the fourth byte, unless a mask says that there is none or the writer left it all zero.
  const hasAlpha = masks
    ? masks[3] !== 0
    : depth === 32 && (compression !== BIT_FIELDS || (start >= 70 && bytes.readUInt32LE(66) === 0xff000000));
  let opaque = true;
  for (let pixel = 0; hasAlpha && pixel < width * height; pixel++) {
    const alpha = masks ? data[4 * pixel + 3] : bytes[placeOf(pixel) + 3];
    data[4 * pixel + 3] = alpha;
    opaque &&= alpha === 0;
  }
  if (opaque) for (let pixel = 0; pixel < width * height; pixel++) data[4 * pixel + 3] = 255;
  return { data, width, height, channels: 4 };
}

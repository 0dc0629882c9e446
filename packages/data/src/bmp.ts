import { decode } from 'bmp-ts';
import { MAX_PIXELS } from './pixels.js';

const RUN_LENGTH_CODED = [1, 2];
const BIT_FIELDS = 3;

/** A BMP file as RGBA. The library trusts the header and misreads alpha, so both are seen to here. */
export function decodeBmp(bytes: Buffer): { data: Uint8Array; width: number; height: number } {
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
  // Alpha is the fourth byte, unless a mask says that there is none or the writer left it all zero.
  const hasAlpha =
    depth === 32 && (compression !== BIT_FIELDS || (start >= 70 && bytes.readUInt32LE(66) === 0xff000000));
  let opaque = true;
  for (let pixel = 0; hasAlpha && pixel < width * height; pixel++) {
    const row = Math.floor(pixel / width);
    const alpha =
      bytes[start + (signedHeight < 0 ? row : height - 1 - row) * stride + 4 * (pixel % width) + 3];
    data[4 * pixel + 3] = alpha;
    opaque &&= alpha === 0;
  }
  if (opaque) for (let pixel = 0; pixel < width * height; pixel++) data[4 * pixel + 3] = 255;
  return { data, width, height };
}

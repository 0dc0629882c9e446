// PBM, PGM and PPM: "P" and a digit, the width, the height, the value of white, and then the samples.
import { MAX_PIXELS } from '../images/pixels.js';
import type { Raster } from '../images/raster.js';

export const isNetpbm = (bytes: Buffer): boolean => /^P[1-6][\s#]/.test(bytes.toString('latin1', 0, 3));

const [HASH, ZERO] = [0x23, 0x30];
const isSpace = (byte: number): boolean => byte === 0x20 || (byte >= 9 && byte <= 13);
const isDigit = (byte: number): boolean => byte >= ZERO && byte <= ZERO + 9;

export function decodeNetpbm(bytes: Buffer): Raster {
  let at = 2;
  const number = (maxDigits = 10): number => {
    for (let inComment = false; at < bytes.length; at++) {
      inComment = bytes[at] === HASH || (inComment && bytes[at] !== 10 && bytes[at] !== 13);
      if (!inComment && !isSpace(bytes[at])) break;
    }
    if (!isDigit(bytes[at])) throw new Error('the PPM file is cut off or damaged');
    let value = 0;
    for (let digits = 0; digits < maxDigits && isDigit(bytes[at]); digits++)
      value = 10 * value + bytes[at++] - ZERO;
    return value;
  };
  const kind = bytes[1] - ZERO;
  const [isText, isBitmap, channels] = [kind <= 3, kind % 3 === 1, kind % 3 === 0 ? 3 : 1];
  const [width, height, white] = [number(), number(), isBitmap ? 1 : number()];
  if (width < 1 || height < 1 || white < 1 || white > 65535) throw new Error('the PPM header is damaged');
  if (width * height > MAX_PIXELS) throw new Error('the image exceeds pixel limit');
  const count = width * height * channels;
  const stride = Math.ceil(width / 8);
  const needed = isText ? count : isBitmap ? stride * height : count * (white > 255 ? 2 : 1);
  // One byte ends the header, or two where it was written in Windows' text mode.
  const start = at + (bytes.length - at === needed + 2 && bytes.readUInt16BE(at) === 0x0d0a ? 2 : 1);
  if (start + needed > bytes.length) throw new Error('the PPM file is cut off');

  const sample = (index: number): number => {
    if (isText) return number(isBitmap ? 1 : undefined);
    if (!isBitmap) return white > 255 ? bytes.readUInt16BE(start + 2 * index) : bytes[start + index];
    const column = index % width;
    return (bytes[start + Math.floor(index / width) * stride + (column >> 3)] >> (7 - (column % 8))) & 1;
  };
  // A white of 65535 is what writers put for any 16-bit array, so it says no more than a PNG's depth does.
  const values = white === 65535 ? new Uint16Array(count) : new Uint8Array(count);
  for (let index = 0; index < count; index++) {
    const value = Math.min(white, sample(index));
    values[index] = white === 65535 ? value : Math.round((255 * (isBitmap ? 1 - value : value)) / white);
  }
  return { values, height, width, channels, type: white === 65535 ? '16-bit' : '8-bit' };
}

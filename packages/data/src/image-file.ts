// Any image file as plain sRGB bytes: upright, laid on white, in 8 bits.
import { readFileSync } from 'node:fs';
import { InputError } from '@langevin/config';
import type { ResizeOptions, Sharp } from 'sharp';
import { decodeBmp } from './bmp.js';
import { invertedRgb, mayBeCmyk } from './cmyk.js';
import { type ImageShape, MAX_PIXELS, type Picture, withChannels } from './pixels.js';
import { loadSharp } from './sharp.js';
import { decodeSmallPng } from './small-png.js';

/** A file that is not a readable image. A dataset skips it. */
export class UnreadableImage extends InputError {
  constructor(
    readonly path: string,
    readonly reason: string,
  ) {
    super(`${path} cannot be read as an image: ${reason}.`);
  }
}

async function open(bytes: Buffer): Promise<Sharp> {
  const sharp = await loadSharp();
  const fromPixels = ({ data, ...size }: Omit<Picture, 'channels'>, channels: 3 | 4): Sharp =>
    sharp(data, { raw: { ...size, channels }, limitInputPixels: false });
  if (bytes.length === 0) throw new Error('the file is empty');
  if (bytes.toString('latin1', 0, 2) === 'BM') return fromPixels(decodeBmp(bytes), 4);
  const image = sharp(bytes, { failOn: 'error', limitInputPixels: MAX_PIXELS });
  const inverted = mayBeCmyk(bytes) && (await invertedRgb(image));
  return inverted ? fromPixels(inverted, 3) : image.rotate();
}

/** Faults of one file. Any other fault of the system must stop a run, not drop an image. */
const FILE_FAULTS: Record<string, string> = {
  ENOENT: 'it does not exist',
  EACCES: 'permission denied',
  EISDIR: 'it is a folder',
  ELOOP: 'it is a loop of links',
};

async function decodeRgb(bytes: Buffer, resize?: ResizeOptions): Promise<Picture> {
  const image = (await open(bytes)).flatten({ background: 'white' }).toColourspace('srgb');
  if (resize) image.resize({ ...resize, fastShrinkOnLoad: false });
  const { data, info } = await image.raw({ depth: 'uchar' }).toBuffer({ resolveWithObject: true });
  return { data, height: info.height, width: info.width, channels: info.channels };
}

async function decodeFile(
  path: string,
  decode: (bytes: Buffer) => Picture | Promise<Picture>,
): Promise<Picture> {
  try {
    return await decode(readFileSync(path));
  } catch (error) {
    const { code = '', syscall, message } = error as NodeJS.ErrnoException;
    if (error instanceof InputError || (syscall && !FILE_FAULTS[code])) throw error;
    if (message.includes('exceeds pixel limit'))
      throw new UnreadableImage(path, `it has more than the limit of ${MAX_PIXELS} pixels`);
    throw new UnreadableImage(path, FILE_FAULTS[code] ?? message.split('\n')[0].replace(/[.:\s]+$/, ''));
  }
}

/** The RGB picture in a file. */
export function readPicture(path: string, resize?: ResizeOptions): Promise<Picture> {
  return decodeFile(path, (bytes) => decodeRgb(bytes, resize));
}

/** The pixels of a file, resized to cover `shape` and cropped to the centre. */
export async function readFitted(path: string, [height, width, channels]: ImageShape): Promise<Uint8Array> {
  const picture = await decodeFile(
    path,
    (bytes) => decodeSmallPng(bytes, height, width) ?? decodeRgb(bytes, { height, width, fit: 'cover' }),
  );
  return withChannels(picture, channels).data;
}

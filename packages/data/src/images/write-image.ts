import { mkdir, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { InputError, parseOptions } from '@langevin/config';
import { Tensor } from '@tensorflow/tfjs-core';
import { pathField } from '../arguments.js';
import { asPicture, type GridOptions } from './grid.js';
import { expectPicture, type Picture } from './pixels.js';
import { sharpFromPixels } from './sharp.js';

/** The bytes of a PNG file. */
export async function encodePng(picture: Picture): Promise<Uint8Array> {
  expectPicture(picture);
  const image = await sharpFromPixels(picture);
  return image
    .toColourspace(picture.channels === 1 ? 'b-w' : 'srgb')
    .png()
    .toBuffer();
}

/** Noise passes 1, but not by this much. */
const FAR_PAST_WHITE = 16;

async function expectDrawable(images: Tensor): Promise<void> {
  const values = (await images.data()) as Float32Array;
  if (!values.every(Number.isFinite)) throw new InputError('The images hold values that are not finite.');
  if (values.every((value) => value >= 0) && values.some((value) => value > FAR_PAST_WHITE))
    throw new InputError('The images seem to run from 0 to 255, not from -1 to 1. Use x / 127.5 - 1.');
}

/** Writes a PNG file of one image [height, width, 1, 3 or 4] in [-1, 1], of a batch of them as a grid, or of a picture. */
export async function writeImage(
  path: string,
  images: Tensor | Picture,
  options: GridOptions = {},
): Promise<void> {
  if (!/\.png$/i.test(parseOptions(pathField, path, 'The path')))
    throw new InputError(`writeImage writes PNG files, so ${path} must end in .png.`);
  if (images instanceof Tensor) await expectDrawable(images);
  const png = await encodePng(await asPicture(images, options));
  await mkdir(dirname(path), { recursive: true });
  await writeFile(path, png);
}

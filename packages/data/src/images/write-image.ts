import { mkdir, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { InputError, parseOptions, section } from '@langevin/config';
import { Tensor } from '@tensorflow/tfjs-core';
import * as z from 'zod';
import { pathField } from '../arguments.js';
import { pngTextSchema, withText } from '../formats/png-text.js';
import { asPicture, type GridOptions } from './grid.js';
import { expectPicture, type Picture } from './pixels.js';
import { sharpFromPixels } from './sharp.js';

export interface PngOptions {
  /** Texts for the file to hold, by keyword, such as `parameters` or `Title`. */
  text?: Record<string, string>;
}

const pngSchema = section({ text: pngTextSchema.default({}) });

/** The bytes of a PNG file. */
export async function encodePng(picture: Picture, options: PngOptions = {}): Promise<Uint8Array> {
  expectPicture(picture);
  const { text } = parseOptions(pngSchema, options);
  const image = await sharpFromPixels(picture);
  const png = await image
    .toColourspace(picture.channels === 1 ? 'b-w' : 'srgb')
    .png()
    .toBuffer();
  return withText(png, text);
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
  options: GridOptions & PngOptions = {},
): Promise<void> {
  if (!/\.png$/i.test(parseOptions(pathField, path, 'The path')))
    throw new InputError(`writeImage writes PNG files, so ${path} must end in .png.`);
  if (images instanceof Tensor) await expectDrawable(images);
  const { text, ...layout } = parseOptions(z.looseObject({}), options) as typeof options;
  const png = await encodePng(await asPicture(images, layout), { text });
  await mkdir(dirname(path), { recursive: true });
  await writeFile(path, png);
}

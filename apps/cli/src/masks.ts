import { InputError, warn } from '@langevin/config';
import type { Picture } from '@langevin/data';
import { fitPicture, withChannels } from '@langevin/data';
import { readImage, readRgba } from '@langevin/data/node';
import * as tf from '@tensorflow/tfjs-core';
import { filesOf, isTensorFile } from './input-images.js';
import { readTensor } from './tensor-file.js';

const HALF = 128;
/** Up to this a value is a class number or the trace of a compressor, and not a shade. */
const DARK = 32;

/** A mask that is not white on black: which of its pixels are painted, and how to say so. */
function unusualMarks(mask: Picture): { isMarked: (pixel: number) => boolean; how: string } | undefined {
  const { data } = mask;
  const isSolid = (pixel: number): boolean => data[4 * pixel + 3] >= HALF;
  const isVisible = (pixel: number): boolean => data[4 * pixel + 3] >= DARK;
  const { data: grey } = withChannels(mask, 1);
  if (grey.some((_, pixel) => !isSolid(pixel))) {
    const first = 4 * grey.findIndex((_, pixel) => isVisible(pixel));
    const isLikeFirst = (at: number): boolean =>
      [0, 1, 2].every((c) => Math.abs(data[at + c] - data[first + c]) <= DARK);
    const isBrushed =
      first >= 0 &&
      Math.max(...data.subarray(first, first + 3)) >= HALF &&
      grey.every((_, pixel) => !isVisible(pixel) || isLikeFirst(4 * pixel));
    return isBrushed
      ? { isMarked: isVisible, how: 'is one colour on a transparent ground, so that colour is painted' }
      : { isMarked: (pixel) => !isSolid(pixel), how: 'has transparency, so its transparent part is painted' };
  }
  const lightest = grey.reduce((a, b) => Math.max(a, b));
  if (lightest === 0 || lightest >= HALF) return undefined;
  const threshold = lightest <= DARK ? 0 : Math.floor(lightest / 2);
  return {
    isMarked: (pixel) => grey[pixel] > threshold,
    how: `has no value above ${lightest} of 255, so all above ${threshold} is painted`,
  };
}

/** The file has the size of the model, or of the image file, and is then fitted alike. */
async function readMaskImage(
  path: string,
  imagePath: string,
  height: number,
  width: number,
): Promise<tf.Tensor> {
  const sizeOf = (picture: Picture): string => `${picture.height}×${picture.width}`;
  const mask = await readRgba(path);
  const allowed = new Set([
    `${height}×${width}`,
    ...(isTensorFile(imagePath) ? [] : [sizeOf(await readRgba(filesOf(imagePath)[0]))]),
  ]);
  if (!allowed.has(sizeOf(mask)))
    throw new InputError(
      `The mask ${path} is ${sizeOf(mask)}, but the image is ${[...allowed].reverse().join(', fitted to ')}.`,
    );
  const unusual = unusualMarks(mask);
  if (unusual) {
    warn(`The mask ${path} ${unusual.how}.`);
    const data = new Uint8Array(mask.height * mask.width).map((_, pixel) =>
      unusual.isMarked(pixel) ? 255 : 0,
    );
    const fitted = fitPicture({ ...mask, data, channels: 1 }, [height, width, 1]);
    return tf.tensor(
      Float32Array.from(fitted, (value) => Number(value >= HALF)),
      [height, width],
    );
  }
  const { data: shades } = withChannels(mask, 1);
  if (shades.filter((value) => value > DARK && value < 255 - DARK).length > shades.length / 4)
    warn(`The mask ${path} is not black and white, so all that is lighter than middle grey is painted.`);
  const grey = await readImage(path, { shape: [height, width, 1] });
  const values = Float32Array.from(await grey.data(), (value) => Number(value > 0));
  grey.dispose();
  return tf.tensor(values, [height, width]);
}

/** An image in which white is painted and black is kept, or the tensor "mask" of a safetensors file. */
export async function readMask(
  path: string,
  imagePath: string,
  [height, width]: readonly number[],
): Promise<tf.Tensor> {
  const mask = isTensorFile(path)
    ? readTensor(path, 'mask').tensor
    : await readMaskImage(path, imagePath, height, width);
  const values = await mask.data<'float32'>();
  if (values.every((value) => value === 0))
    warn(
      `The mask ${path} marks nothing at ${height}×${width}, so the image comes back as it is. White marks what to paint.`,
    );
  if (values.every((value) => value === 1))
    warn(
      `The mask ${path} keeps nothing at ${height}×${width}, so the whole image is painted anew. Black marks what to keep.`,
    );
  return mask;
}

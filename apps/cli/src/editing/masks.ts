// A mask file as a strength for each pixel, from 0, kept, to 255, painted.
import { InputError, warn } from '@langevin/config';
import type { Picture } from '@langevin/data';
import { readRgba } from '@langevin/data/node';
import { isTensorFile, readTensor } from '../inputs/images.js';
import { resized } from './canvas.js';
import { type Box, describeSize, type Size, sameSize } from './framing.js';

const HALF = 128;
/** Up to this a value is a class number or the trace of a compressor, and not a shade. */
const DARK = 32;
/** Of a drawing in two colours, this much is in them. The rest is where they blend. */
const FLAT_SHARE = 0.9;
const LOSSY = /\.(jpe?g?|jfif|webp|avif)$/i;

/** A mask's strengths, and how they were found if it is not white on black. */
interface Reading {
  strengths: Uint8Array;
  how?: string;
}

const greatest = (values: Uint8Array): number => values.reduce((a, b) => Math.max(a, b));

function stretched(values: Uint8Array): Uint8Array {
  const scale = 255 / greatest(values);
  return values.map((value) => Math.round(value * scale));
}

/** Whether the opaque part is dabs on a clear ground, being the lesser part and off the edge. If just one holds, nothing. */
function isDabbed(alpha: Uint8Array, { height, width }: Size): boolean | undefined {
  const isOnEdge = (pixel: number): boolean =>
    pixel < width || pixel >= (height - 1) * width || (pixel + 1) % width < 2;
  const share = (values: Uint8Array): number =>
    values.filter((value) => value >= HALF).length / values.length;
  const isSmall = share(alpha) < 1 / 2;
  const isInside = share(alpha.filter((_, pixel) => isOnEdge(pixel))) < 1 / 4;
  return isSmall === isInside ? isSmall : undefined;
}

/** For a picture with a transparent part. `light` is the brightest channel of each pixel. */
function strengthsOfLayer(picture: Picture, alpha: Uint8Array, light: Uint8Array, path: string): Reading {
  const { data } = picture;
  const hole = {
    strengths: alpha.map((value) => 255 - value),
    how: 'has transparency, so its transparent part is painted',
  };
  const shown = light.map((value, pixel) => Math.round((value * alpha[pixel]) / 255));
  const isLight = light.some((value, pixel) => alpha[pixel] >= DARK && value >= HALF);
  const brush = isLight ? shown.indexOf(greatest(shown)) : alpha.indexOf(greatest(alpha));
  let [drawn, brushed, black] = [0, 0, 0];
  for (let pixel = 0; pixel < alpha.length; pixel++) {
    if (alpha[pixel] < DARK) continue;
    drawn++;
    if ([0, 1, 2].every((c) => Math.abs(data[4 * pixel + c] - data[4 * brush + c]) <= DARK)) brushed++;
    else if (light[pixel] <= DARK) black++;
  }
  const isPlain = brushed === drawn;
  const isCorrected = isLight && black > 0 && brushed + black >= FLAT_SHARE * drawn;
  if (drawn === 0 || !(isPlain || isCorrected)) return hole;
  // Black is also the usual ground around a hole, so there the shape must decide.
  const isDab = (isPlain && isLight) || isDabbed(alpha, picture);
  if (isDab === undefined)
    throw new InputError(
      `The mask ${path} has a dark part and a transparent part, and either could be the one to paint. Save it without transparency, with white on what to paint and black on what to keep.`,
    );
  if (!isDab) return hole;
  const how = `is ${isPlain ? '' : 'black and '}one colour on a transparent ground, so that colour is painted`;
  return { strengths: stretched(isPlain ? alpha : shown), how };
}

function strengthsOf(picture: Picture, path: string): Reading {
  const { data } = picture;
  const each = (value: (at: number) => number): Uint8Array =>
    new Uint8Array(data.length / 4).map((_, pixel) => value(4 * pixel));
  const alpha = each((at) => data[at + 3]);
  const light = each((at) => Math.max(data[at], data[at + 1], data[at + 2]));
  if (alpha.some((value) => value < HALF)) return strengthsOfLayer(picture, alpha, light, path);
  const lightest = greatest(light);
  if (lightest > 0 && lightest <= DARK)
    return {
      strengths: light.map((value) => (value > 0 ? 255 : 0)),
      how: `has no value above ${lightest} of 255, so all above 0 is painted`,
    };
  const isColoured = light.some(
    (value, pixel) => value - Math.min(data[4 * pixel], data[4 * pixel + 1], data[4 * pixel + 2]) > DARK,
  );
  return { strengths: isColoured ? stretched(light) : light };
}

async function readMaskImage(path: string): Promise<Picture> {
  const picture = await readRgba(path);
  const { strengths, how } = strengthsOf(picture, path);
  if (how) warn(`The mask ${path} ${how}.`);
  const snapped = (value: number): number => (value <= DARK ? 0 : value >= 255 - DARK ? 255 : value);
  return { ...picture, channels: 1, data: LOSSY.test(path) ? strengths.map(snapped) : strengths };
}

async function readMaskTensor(path: string): Promise<Picture[]> {
  const tensor = readTensor(path, 'mask');
  const [count, height, width, channels = 1] = tensor.rank === 4 ? tensor.shape : [1, ...tensor.shape];
  const values = await tensor.data<'float32'>();
  if (!width || channels !== 1 || tensor.rank > 4 || !values.every((value) => value >= 0 && value <= 1))
    throw new InputError(
      `"mask" in ${path} must be [height, width] or [n, height, width, 1], with values from 0, kept, to 1, painted.`,
    );
  const bytes = new Uint8Array(values.map((value) => Math.round(255 * value)));
  const rowOf = (index: number): Uint8Array =>
    bytes.subarray(index * height * width, (index + 1) * height * width);
  return Array.from({ length: count }, (_, index) => ({ data: rowOf(index), height, width, channels }));
}

/** The mask in an image file, or those in the tensor "mask" of a safetensors file. */
export async function readMasks(path: string): Promise<Picture[]> {
  const masks = isTensorFile(path) ? await readMaskTensor(path) : [await readMaskImage(path)];
  const isAll = (strength: number): boolean =>
    masks.every(({ data }) => data.every((value) => value === strength));
  if (isAll(0))
    warn(`The mask ${path} marks nothing, so the image comes back as it is. White marks what to paint.`);
  if (isAll(255))
    warn(`The mask ${path} keeps nothing, so the whole image is painted anew. Black marks what to keep.`);
  return masks;
}

/**
 * The mask for a photo that is `stored` in its file, and `used` after any --size. A mask of the `model`'s size lies
 * on the largest middle part of that shape.
 */
export async function fitMask(
  mask: Picture,
  { stored, used, model }: Record<'stored' | 'used' | 'model', Size>,
  names: Record<'mask' | 'image', string>,
): Promise<Picture> {
  if (sameSize(mask, used) || sameSize(mask, stored)) return resized(mask, used, { kernel: 'linear' });
  if (sameSize(mask, model)) return resized(mask, used, { kernel: 'nearest', fit: 'contain' });
  throw new InputError(
    `The mask ${names.mask} is ${describeSize(mask)}, but the image is ${describeSize(stored)}. Give a mask of the size of ${names.image}.`,
  );
}

/** The smallest box that holds all that a mask marks, if it marks anything. */
export function markedBox({ data, height, width }: Picture): Box | undefined {
  let [top, left, bottom, right] = [height, width, 0, 0];
  for (let row = 0; row < height; row++) {
    const line = data.subarray(row * width, (row + 1) * width);
    const first = line.findIndex(Boolean);
    if (first < 0) continue;
    [top, bottom] = [Math.min(top, row), row + 1];
    [left, right] = [Math.min(left, first), Math.max(right, line.findLastIndex(Boolean) + 1)];
  }
  return bottom > 0 ? { top, left, height: bottom - top, width: right - left } : undefined;
}

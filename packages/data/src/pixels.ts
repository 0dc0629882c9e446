import { fields, InputError } from '@langevin/config';
import * as z from 'zod';

export type ImageShape = readonly [height: number, width: number, channels: number];

/** An image as bytes, row by row, with 1 or 3 channels. */
export interface Picture {
  data: Uint8Array;
  height: number;
  width: number;
  channels: number;
}

/** 16,384 × 16,384, which is above any camera. */
export const MAX_PIXELS = 2 ** 28;

export const imageShapeField = z
  .tuple([fields.count.max(8192), fields.count.max(8192), z.number()], 'expected [height, width, channels].')
  .refine(
    ([, , channels]) => channels === 1 || channels === 3,
    'images have 1 or 3 channels, which come last.',
  )
  .optional();

/** For each of `size` output pixels, the input pixels under a triangle filter, and their weights. */
function taps(inputSize: number, size: number, scale: number): { first: number; weights: number[] }[] {
  const margin = Math.floor((inputSize - size * scale) / 2);
  const radius = Math.max(1, scale);
  return Array.from({ length: size }, (_, index) => {
    const centre = margin + (index + 0.5) * scale - 0.5;
    const first = Math.max(0, Math.ceil(centre - radius));
    const last = Math.min(inputSize - 1, Math.floor(centre + radius));
    const weights = Array.from(
      { length: last - first + 1 },
      (_, tap) => 1 - Math.abs(first + tap - centre) / radius,
    );
    const total = weights.reduce((sum, weight) => sum + weight);
    return { first, weights: weights.map((weight) => weight / total) };
  });
}

/** Rec. 601 luma, or grey repeated. */
export function withChannels(picture: Picture, channels: number): Picture {
  if (picture.channels === channels) return picture;
  const from = picture.data;
  const data = new Uint8Array(picture.height * picture.width * channels);
  for (let index = 0; index < data.length; index++) {
    data[index] =
      channels === 3
        ? from[Math.floor(index / 3)]
        : Math.round(0.299 * from[3 * index] + 0.587 * from[3 * index + 1] + 0.114 * from[3 * index + 2]);
  }
  return { ...picture, data, channels };
}

/** Resizes a picture until it just covers `shape`, and crops it to the centre. */
export function fitPicture(picture: Picture, [height, width, channels]: ImageShape): Uint8Array {
  const { data, width: inputWidth } = withChannels(picture, channels);
  if (picture.height === height && inputWidth === width) return data;
  const scale = Math.min(picture.height / height, inputWidth / width);
  const columns = taps(inputWidth, width, scale);
  const fitted = new Uint8Array(height * width * channels);
  const line = new Float32Array(inputWidth * channels);
  let offset = 0;
  for (const row of taps(picture.height, height, scale)) {
    line.fill(0);
    for (const [tap, weight] of row.weights.entries()) {
      const start = (row.first + tap) * line.length;
      for (let index = 0; index < line.length; index++) line[index] += weight * data[start + index];
    }
    for (const { first, weights } of columns) {
      for (let channel = 0; channel < channels; channel++) {
        let sum = 0;
        for (let tap = 0; tap < weights.length; tap++)
          sum += weights[tap] * line[(first + tap) * channels + channel];
        fitted[offset++] = Math.round(sum);
      }
    }
  }
  return fitted;
}

const MAX_BYTES_IN_MEMORY = 2 ** 31;

/** Fits `count` pictures into one array. */
export function fitAll(count: number, shape: ImageShape, pictureAt: (index: number) => Picture): Uint8Array {
  const length = shape[0] * shape[1] * shape[2];
  if (count * length > MAX_BYTES_IN_MEMORY) {
    throw new InputError(
      `${count} images of ${shape.join('×')} exceed the limit of 2 GiB in memory. Use a smaller shape.`,
    );
  }
  const pixels = new Uint8Array(count * length);
  for (let index = 0; index < count; index++) pixels.set(fitPicture(pictureAt(index), shape), index * length);
  return pixels;
}

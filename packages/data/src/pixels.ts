import { fields, InputError } from '@langevin/config';
import * as z from 'zod';

export type ImageShape = readonly [height: number, width: number, channels: number];

/** An image as bytes, row by row, with 1, 3 or 4 channels. The fourth is alpha, not premultiplied. */
export interface Picture {
  data: Uint8Array;
  height: number;
  width: number;
  channels: number;
}

/** Grey, RGB and RGBA. */
export const CHANNEL_COUNTS = [1, 3, 4];

/** 16,384 × 16,384, which is above any camera. */
export const MAX_PIXELS = 2 ** 28;

export const imageShapeField = z
  .tuple([fields.count.max(8192), fields.count.max(8192), z.number()], 'expected [height, width, channels].')
  .refine(
    ([, , channels]) => CHANNEL_COUNTS.includes(channels),
    'images have 1, 3 or 4 channels, which come last.',
  )
  .optional();

export interface Size {
  height: number;
  width: number;
}

/** Along one axis: `size` output pixels, each `scale` input pixels wide, from `start` on. */
interface Span {
  start: number;
  scale: number;
  size: number;
}

/** For each output pixel, the input pixels under a triangle filter, and their weights. */
function taps(inputSize: number, { start, scale, size }: Span): { first: number; weights: number[] }[] {
  const radius = Math.max(1, scale);
  return Array.from({ length: size }, (_, index) => {
    const centre = start + (index + 0.5) * scale - 0.5;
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

/** Grey is Rec. 601 luma. Alpha is laid on white where it goes, and is opaque where it is new. */
export function withChannels(picture: Picture, channels: number): Picture {
  const { data: from, height, width, channels: stored } = picture;
  if (stored === channels) return picture;
  const colour = (pixel: number, channel: number): number => {
    if (stored !== 4) return from[stored === 1 ? pixel : 3 * pixel + channel];
    return Math.round(255 - ((255 - from[4 * pixel + channel]) * from[4 * pixel + 3]) / 255);
  };
  const data = new Uint8Array(height * width * channels);
  for (let pixel = 0, at = 0; pixel < height * width; pixel++) {
    if (channels === 1)
      data[at++] = Math.round(0.299 * colour(pixel, 0) + 0.587 * colour(pixel, 1) + 0.114 * colour(pixel, 2));
    else
      for (let channel = 0; channel < channels; channel++)
        data[at++] = channel < 3 ? colour(pixel, channel) : 255;
  }
  return { data, height, width, channels };
}

export const hasTransparency = ({ data, channels }: Picture): boolean =>
  channels === 4 && data.some((value, at) => at % 4 === 3 && value < 255);

/** Resizes a picture until it just covers `shape`, and crops it to the centre. */
export function fitPicture(picture: Picture, [height, width, channels]: ImageShape): Uint8Array {
  if (picture.height === height && picture.width === width) return withChannels(picture, channels).data;
  const scale = Math.min(picture.height / height, picture.width / width);
  const centred = (inputSize: number, size: number): Span => ({
    start: Math.floor((inputSize - size * scale) / 2),
    scale,
    size,
  });
  return resample(picture, centred(picture.height, height), centred(picture.width, width), channels);
}

export function resample(picture: Picture, down: Span, across: Span, channels: number): Uint8Array {
  const { data, width: inputWidth } = withChannels(picture, channels);
  // Colours are weighted by alpha, or the colour of clear pixels would bleed into the edges.
  const samples =
    channels === 4
      ? Float32Array.from(data, (value, at) => (at % 4 === 3 ? value : (value * data[at | 3]) / 255))
      : data;
  const sums = new Float64Array(channels);
  const columns = taps(inputWidth, across);
  const fitted = new Uint8Array(down.size * across.size * channels);
  const line = new Float32Array(inputWidth * channels);
  let offset = 0;
  for (const row of taps(picture.height, down)) {
    line.fill(0);
    for (const [tap, weight] of row.weights.entries()) {
      const start = (row.first + tap) * line.length;
      for (let index = 0; index < line.length; index++) line[index] += weight * samples[start + index];
    }
    for (const { first, weights } of columns) {
      for (let channel = 0; channel < channels; channel++) {
        let sum = 0;
        for (let tap = 0; tap < weights.length; tap++)
          sum += weights[tap] * line[(first + tap) * channels + channel];
        sums[channel] = sum;
      }
      const gain = channels === 4 && sums[3] > 0 ? 255 / sums[3] : 1;
      for (let channel = 0; channel < channels; channel++)
        fitted[offset++] = Math.round(channel < 3 ? gain * sums[channel] : sums[channel]);
    }
  }
  return fitted;
}

const MAX_BYTES_IN_MEMORY = 2 ** 31;

export function roomFor(count: number, shape: ImageShape): Uint8Array {
  const length = shape[0] * shape[1] * shape[2];
  if (count * length > MAX_BYTES_IN_MEMORY) {
    throw new InputError(
      `${count} images of ${shape.join('×')} exceed the limit of 2 GiB in memory. Use a smaller shape.`,
    );
  }
  return new Uint8Array(count * length);
}

/** Fits `count` pictures into one array. */
export function fitAll(count: number, shape: ImageShape, pictureAt: (index: number) => Picture): Uint8Array {
  const length = shape[0] * shape[1] * shape[2];
  const pixels = roomFor(count, shape);
  for (let index = 0; index < count; index++) pixels.set(fitPicture(pictureAt(index), shape), index * length);
  return pixels;
}

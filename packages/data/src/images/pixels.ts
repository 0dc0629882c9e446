import { fields, InputError } from '@langevin/config';
import * as z from 'zod';
import { sizeOf } from '../datasets/dataset.js';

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

export function expectPicture(picture: Picture): void {
  const { data, height, width, channels } = picture ?? {};
  if (
    !CHANNEL_COUNTS.includes(channels) ||
    !(height >= 1 && width >= 1) ||
    data?.length !== height * width * channels
  )
    throw new InputError(
      'A picture is { data, height, width, channels }, with 1, 3 or 4 channels and a byte for each. toPictures and imageGrid make them of a tensor.',
    );
}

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

/** No channel of a pixel that passes for white is below this. */
export const NEARLY_WHITE = 230;

/** Whether an RGBA picture is white on a transparent ground, as icons for dark themes are. */
export function vanishesOnWhite({ data, channels }: Picture): boolean {
  if (channels !== 4) return false;
  let [drawn, dark] = [0, 0];
  for (let at = 0; at < data.length; at += 4) {
    drawn += data[at + 3];
    if (Math.min(data[at], data[at + 1], data[at + 2]) < NEARLY_WHITE) dark += data[at + 3];
  }
  const clear = (255 * data.length) / 4 - drawn;
  // A page of text with round corners has more to lose on black than it gains.
  return dark < drawn / 4 && dark < clear;
}

/** Grey is Rec. 601 luma. Alpha that goes is laid on white, or on black if the picture is white. New alpha is opaque. */
export function withChannels(picture: Picture, channels: number): Picture {
  expectPicture(picture);
  if (!CHANNEL_COUNTS.includes(channels))
    throw new InputError(`A picture has 1, 3 or 4 channels, not ${channels}.`);
  const { data: from, height, width, channels: stored } = picture;
  if (stored === channels) return picture;
  const ground = vanishesOnWhite(picture) ? 0 : 255;
  const colour = (pixel: number, channel: number): number => {
    if (stored !== 4) return from[stored === 1 ? pixel : 3 * pixel + channel];
    return Math.round(ground - ((ground - from[4 * pixel + channel]) * from[4 * pixel + 3]) / 255);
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
export function fitPicture(picture: Picture, shape: ImageShape): Uint8Array {
  const [height, width, channels] = shape;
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
  if (count * sizeOf(shape) > MAX_BYTES_IN_MEMORY)
    throw new InputError(
      `${count} images of ${shape.join('×')} exceed the limit of 2 GiB in memory. Use a smaller shape.`,
    );
  return new Uint8Array(count * sizeOf(shape));
}

/** Fits `count` pictures into one array. */
export function fitAll(count: number, shape: ImageShape, pictureAt: (index: number) => Picture): Uint8Array {
  const length = sizeOf(shape);
  const pixels = roomFor(count, shape);
  for (let index = 0; index < count; index++) pixels.set(fitPicture(pictureAt(index), shape), index * length);
  return pixels;
}

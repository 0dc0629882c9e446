// Pixels from a photo to the model's canvas, and the model's result back into the photo.
import type { Picture } from '@langevin/data';
import * as tf from '@tensorflow/tfjs-core';
import sharp, { type ResizeOptions, type Sharp } from 'sharp';
import { type Framing, type Size, sameSize } from './framing.js';

export interface Plane extends Size {
  values: Float32Array;
}

/** A change of this much in [-1, 1] leaves nothing of the photo's fine detail. */
const DETAIL_LOST_AT = 0.25;

async function transformed(picture: Picture, change: (image: Sharp) => Sharp): Promise<Picture> {
  const { height, width, channels } = picture;
  const image = sharp(picture.data, {
    raw: { height, width, channels: channels as 1 | 3 | 4 },
    limitInputPixels: false,
  });
  const { data, info } = await change(image)
    .toColourspace(channels === 1 ? 'b-w' : 'srgb')
    .raw()
    .toBuffer({ resolveWithObject: true });
  return { data, height: info.height, width: info.width, channels };
}

/** By default it covers `size`, and is cropped to the centre. */
export async function resized(picture: Picture, size: Size, options?: ResizeOptions): Promise<Picture> {
  if (sameSize(picture, size)) return picture;
  return transformed(picture, (image) => image.resize(size.width, size.height, options));
}

export function valuesOf({ data }: Picture): Float32Array {
  const values = new Float32Array(data.length);
  for (let at = 0; at < data.length; at++) values[at] = data[at] / 127.5 - 1;
  return values;
}

export function stacked(planes: readonly Plane[]): tf.Tensor {
  const [{ height, width, values: first }] = planes;
  const all = new Float32Array(planes.length * first.length);
  for (const [index, { values }] of planes.entries()) all.set(values, index * first.length);
  return tf.tensor(all, [planes.length, height, width, first.length / (height * width)]);
}

export async function toCanvas(photo: Picture, { region, content, canvas }: Framing): Promise<Picture> {
  const cut = sameSize(photo, region) ? photo : await transformed(photo, (image) => image.extract(region));
  const fitted = await resized(cut, content, { fit: 'fill' });
  if (sameSize(content, canvas)) return fitted;
  const { top, left, height, width } = content;
  const [bottom, right] = [canvas.height - top - height, canvas.width - left - width];
  return transformed(fitted, (image) => image.extend({ top, left, bottom, right, extendWith: 'copy' }));
}

/** A pixel of the canvas is as strong as the strongest under it, so that no thin stroke is lost. */
export function maskOnCanvas({ data, width }: Picture, { region, content, canvas }: Framing): Float32Array {
  const span = (at: number, start: 'top' | 'left', side: keyof Size): number[] => {
    const inside = Math.max(0, Math.min(content[side] - 1, at - content[start]));
    const [from, to] = [inside, inside + 1].map(
      (edge) => region[start] + (edge * region[side]) / content[side],
    );
    return [Math.floor(from), Math.ceil(to)];
  };
  return Float32Array.from({ length: canvas.height * canvas.width }, (_, index) => {
    const [top, bottom] = span(Math.floor(index / canvas.width), 'top', 'height');
    const [left, right] = span(index % canvas.width, 'left', 'width');
    let strongest = 0;
    for (let row = top; row < bottom; row++)
      for (let column = left; column < right; column++)
        strongest = Math.max(strongest, data[row * width + column]);
    return strongest / 255;
  });
}

/** Visits each pixel of the region by its index in the photo. `read` gives a canvas's value there, by bilinear interpolation. */
function overRegion(
  photo: Size,
  { region, content, canvas }: Framing,
  channels: number,
  visit: (pixel: number, read: (values: Float32Array, channel: number) => number) => void,
): void {
  const taps = (start: 'top' | 'left', side: keyof Size, stride: number): number[][] =>
    Array.from({ length: region[side] }, (_, index) => {
      const centre = ((index + 0.5) * content[side]) / region[side] - 0.5;
      const at = Math.max(0, Math.min(content[side] - 1, centre));
      return [(content[start] + Math.floor(at)) * stride, (content[start] + Math.ceil(at)) * stride, at % 1];
    });
  const [rows, columns] = [taps('top', 'height', canvas.width * channels), taps('left', 'width', channels)];
  let [row, column] = [rows[0], columns[0]];
  const along = (values: Float32Array, line: number): number =>
    (1 - column[2]) * values[line + column[0]] + column[2] * values[line + column[1]];
  const read = (values: Float32Array, channel: number): number =>
    (1 - row[2]) * along(values, row[0] + channel) + row[2] * along(values, row[1] + channel);
  for (let y = 0; y < region.height; y++) {
    row = rows[y];
    for (let x = 0; x < region.width; x++) {
      column = columns[x];
      visit((region.top + y) * photo.width + region.left + x, read);
    }
  }
}

/** The edit at the photo's size. Where the model changed little, the photo keeps the detail that the canvas could not hold. */
export function editedPhoto(
  photo: Picture,
  framing: Framing,
  before: Float32Array,
  after: Float32Array,
): Float32Array {
  const { channels } = photo;
  const values = valuesOf(photo);
  overRegion(photo, framing, channels, (pixel, read) => {
    let change = 0;
    for (let channel = 0; channel < channels; channel++)
      change = Math.max(change, Math.abs(read(after, channel) - read(before, channel)));
    const kept = Math.max(0, 1 - change / DETAIL_LOST_AT);
    for (let channel = 0, at = pixel * channels; channel < channels; channel++, at++)
      values[at] = read(after, channel) + kept * (values[at] - read(before, channel));
  });
  return values;
}

/** The photo with `painting` laid on by the mask's strength. It may have channels that the painting lacks. */
export function paintedPhoto(
  photo: Picture,
  mask: Picture,
  framing: Framing,
  painting: Float32Array,
): Float32Array {
  const drawn = painting.length / (framing.canvas.height * framing.canvas.width);
  const values = valuesOf(photo);
  overRegion(photo, framing, drawn, (pixel, read) => {
    const strength = mask.data[pixel] / 255;
    if (strength === 0) return;
    // The colour of a transparent pixel is hidden, so it counts only by its opacity.
    const opacity = photo.channels === 4 && drawn < 4 ? photo.data[4 * pixel + 3] / 255 : 1;
    const ofColour = strength / (strength + (1 - strength) * opacity);
    for (let channel = 0, at = pixel * photo.channels; channel < photo.channels; channel++, at++) {
      const paint = channel < drawn ? read(painting, channel) : channel === 3 ? 1 : read(painting, 0);
      const share = channel === 3 ? strength : ofColour;
      values[at] = share * paint + (1 - share) * values[at];
    }
  });
  return values;
}

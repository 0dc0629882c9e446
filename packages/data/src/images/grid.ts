import { fields, InputError, parseOptions, section } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import * as z from 'zod';
import { expectNumberTensor } from '../arguments.js';
import { CHANNEL_COUNTS, MAX_PIXELS, type Picture } from './pixels.js';

/** One picture for each image of [n, height, width, 1, 3 or 4] in [-1, 1]. */
export async function toPictures(images: tf.Tensor): Promise<Picture[]> {
  expectNumberTensor('The images', images);
  const [count, height, width, channels] = images.shape as number[];
  if (images.rank !== 4 || !CHANNEL_COUNTS.includes(channels)) {
    throw new InputError(
      `Only [n, height, width, 1, 3 or 4] can be drawn as pictures, not [${images.shape.join(', ')}].`,
    );
  }
  const values = await images.data();
  const bytes = new Uint8Array(values.length);
  for (let index = 0; index < bytes.length; index++)
    bytes[index] = Math.max(0, Math.min(255, Math.round((values[index] + 1) * 127.5)));
  const length = height * width * channels;
  return Array.from({ length: count }, (_, index) => ({
    data: bytes.subarray(index * length, (index + 1) * length),
    height,
    width,
    channels,
  }));
}

export interface GridOptions {
  columns?: number;
  gap?: number;
}

const gridSchema = section({ columns: fields.count.optional(), gap: z.int().min(0).default(0) });

/** The images in rows, with `gap` pixels between them, black or clear. By default the grid is about square. */
export async function imageGrid(images: tf.Tensor, options: GridOptions = {}): Promise<Picture> {
  const cells = await toPictures(images);
  const { columns = Math.ceil(Math.sqrt(cells.length)), gap } = parseOptions(gridSchema, options);
  if (cells.length === 0) throw new InputError('There are no images to draw.');
  const [{ height: cellHeight, width: cellWidth, channels }] = cells;
  const height = Math.ceil(cells.length / columns) * (cellHeight + gap) - gap;
  const width = columns * (cellWidth + gap) - gap;
  if (height * width > MAX_PIXELS)
    throw new InputError(`A grid of ${height}×${width} is over the limit of ${MAX_PIXELS} pixels.`);
  const data = new Uint8Array(height * width * channels);
  const line = cellWidth * channels;
  for (const [index, cell] of cells.entries()) {
    const [top, left] = [
      Math.floor(index / columns) * (cellHeight + gap),
      (index % columns) * (cellWidth + gap),
    ];
    for (let row = 0; row < cellHeight; row++) {
      data.set(cell.data.subarray(row * line, (row + 1) * line), ((top + row) * width + left) * channels);
    }
  }
  return { data, height, width, channels };
}

/** One image, a batch of them as a grid, or a picture as it is. */
export async function asPicture(images: tf.Tensor | Picture, options: GridOptions): Promise<Picture> {
  if (images instanceof tf.Tensor) {
    expectNumberTensor('The images', images);
    const batch = images.rank === 3 ? tf.expandDims(images) : tf.clone(images);
    return imageGrid(batch, options).finally(() => batch.dispose());
  }
  if (options?.columns !== undefined || options?.gap !== undefined)
    throw new InputError('columns and gap lay out a tensor of images, and have no effect on one picture.');
  return images;
}

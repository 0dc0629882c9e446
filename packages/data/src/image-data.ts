import { InputError } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { imageGrid } from './grid.js';
import { type Picture, withChannels } from './pixels.js';

/**
 * For a canvas's `putImageData`: one image [height, width, 1, 3 or 4] in [-1, 1], a batch of them as the grid that
 * `imageGrid` draws, or a picture. It works in pages and in workers.
 */
export async function toImageData(
  images: tf.Tensor | Picture,
  options: { columns?: number; gap?: number } = {},
): Promise<ImageData> {
  if (typeof ImageData === 'undefined')
    throw new InputError('toImageData needs a browser. In Node, use encodePng(await imageGrid(images)).');
  if (images instanceof tf.Tensor) {
    const batch = images.rank === 3 ? tf.expandDims(images) : tf.clone(images);
    return toImageData(await imageGrid(batch, options).finally(() => batch.dispose()));
  }
  if (options?.columns !== undefined || options?.gap !== undefined)
    throw new InputError('columns and gap lay out a tensor of images, and have no effect on one picture.');
  return new ImageData(Uint8ClampedArray.from(withChannels(images, 4).data), images.width, images.height);
}

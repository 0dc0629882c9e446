import { InputError } from '@langevin/config';
import type { Tensor } from '@tensorflow/tfjs-core';
import { asPicture, type GridOptions } from './grid.js';
import { type Picture, withChannels } from './pixels.js';

/**
 * For a canvas's `putImageData`: one image [height, width, 1, 3 or 4] in [-1, 1], a batch of them as the grid that
 * `imageGrid` draws, or a picture. It works in pages and in workers.
 */
export async function toImageData(images: Tensor | Picture, options: GridOptions = {}): Promise<ImageData> {
  if (typeof ImageData === 'undefined')
    throw new InputError('toImageData needs a browser. In Node, use writeImage or encodePng.');
  const { data, width, height } = withChannels(await asPicture(images, options), 4);
  return new ImageData(Uint8ClampedArray.from(data), width, height);
}

import { type Key, splitKey, uniformValues } from '@langevin/backend';
import { InputError, section } from '@langevin/config';
import * as z from 'zod';
import { enlarge } from '../images/enlarge.js';
import type { Samples } from './dataset.js';

/** The schema of `Augmentation`. */
export const augmentSchema = section({
  flip: z.boolean().default(false).describe('Mirrors half of the images left to right.'),
  shift: z
    .int()
    .min(0)
    .default(0)
    .describe('Moves each image by up to this many pixels, repeating its edge.'),
  zoom: z
    .number()
    .min(1)
    .max(4)
    .optional()
    .describe('Enlarges a random part of each image, by up to this factor.'),
}).prefault({});

export type Augmentation = NonNullable<z.input<typeof augmentSchema>>;

/** A mirror would make a caption with such a word untrue. */
const SIDE =
  /(?<!\p{L})(left|right|(counter|anti)?clockwise|(north|south)?(east|west))(most|wards?)?(?!\p{L})/iu;

const isMirroredBy = (coin: number, caption = ''): boolean => coin < 0.5 && !SIDE.test(caption);

/** Changes the images in `values` in place, with one key an image. */
export function augment(
  values: Float32Array,
  shape: readonly number[],
  keys: readonly Key[],
  { flip = false, shift = 0, zoom = 1 }: Augmentation,
  captions?: readonly string[],
): void {
  if (!flip && shift === 0 && zoom === 1) return;
  if (shape.length !== 3)
    throw new InputError(
      `augment needs images, but the samples are ${shape.length === 2 ? 'sequences' : 'vectors'}.`,
    );
  const [height, width, channels] = shape;
  if (shift >= Math.max(height, width))
    throw new InputError(`augment.shift is ${shift}, but the images are only ${height}×${width}.`);
  const length = height * width * channels;
  const within = (index: number, size: number): number => Math.max(0, Math.min(size - 1, index));
  for (const [image, key] of keys.entries()) {
    const [coin, ...moves] = uniformValues(key, 3);
    const [down, right] = moves.map((u) => Math.floor(u * (2 * shift + 1)) - shift);
    const isMirrored = flip && isMirroredBy(coin, captions?.[image]);
    const source = values.slice(image * length, (image + 1) * length);
    if (zoom > 1) {
      const [share, top, left] = uniformValues(splitKey(key, 'zoom'), 3);
      const size = zoom ** -share;
      enlarge(source, shape, { top: top * (1 - size), left: left * (1 - size), size });
    }
    let offset = image * length;
    for (let row = 0; row < height; row++) {
      for (let column = 0; column < width; column++) {
        const across = within(column - right, width);
        const from =
          (within(row - down, height) * width + (isMirrored ? width - 1 - across : across)) * channels;
        for (let channel = 0; channel < channels; channel++) values[offset++] = source[from + channel];
      }
    }
  }
}

/** `augment` on samples and on their conditions' images, which must stay in line with them. */
export function augmentSamples(
  samples: Samples,
  shape: readonly number[],
  keys: readonly Key[],
  augmentation: Augmentation,
): void {
  if (!samples?.values || !Array.isArray(shape) || !Array.isArray(keys) || !augmentation)
    throw new InputError(
      "augmentSamples takes a dataset's samples, its shape, a key for each sample and the augmentation.",
    );
  const { values, condition, captions } = samples;
  augment(values, shape, keys, augmentation, captions);
  // Moving the pixels does not merely move their latents, so those must be encoded again.
  if (augmentation.shift || (augmentation.zoom ?? 1) > 1 || (augmentation.flip && !samples.latents?.mirrored))
    samples.latents = undefined;
  for (const part of [...Object.values(condition ?? {}), samples.latents ?? []].flat()) {
    if (part.mirrored && augmentation.flip) {
      const length = part.values.length / keys.length;
      for (const [row, key] of keys.entries())
        if (isMirroredBy(uniformValues(key, 3)[0], captions?.[row]))
          part.values.set(part.mirrored.subarray(row * length, (row + 1) * length), row * length);
    }
    if (part.mirrored || part.shape.length !== 4) continue;
    const [, height, width, channels] = part.shape;
    if (augmentation.shift && (height !== shape[0] || width !== shape[1]))
      throw new InputError(
        `augment.shift needs a condition of the images' size, ${shape[0]}×${shape[1]}, but it is ${height}×${width}. Use flip alone.`,
      );
    augment(part.values, [height, width, channels], keys, augmentation, captions);
  }
}

import { toPatches } from '@langevin/backbones';
import { joinChannels } from '@langevin/backend';
import { conditionSchemas, InputError } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import type { Conditioner } from './conditioner.js';

const PATCH_SIZE = 4;
const MAX_TOKENS = 2 ** 16;
/** Of the waves along each side that tell a token where its patch lies. */
const FREQUENCIES = 4;
const POSITION_WIDTH = 4 * FREQUENCIES;

/** For each patch of the grid, the cosines and sines of its row and of its column. */
function positions(rows: number, columns: number): number[] {
  const waves = (index: number, count: number): number[] =>
    Array.from({ length: FREQUENCIES }, (_, k) => (Math.PI * 2 ** k * (index + 0.5)) / count).flatMap(
      (angle) => [Math.cos(angle), Math.sin(angle)],
    );
  return Array.from({ length: rows * columns }, (_, patch) => [
    ...waves(Math.floor(patch / columns), rows),
    ...waves(patch % columns, columns),
  ]).flat();
}

export const image: Conditioner<typeof conditionSchemas.image> = {
  type: 'image',
  schema: conditionSchemas.image,
  build({ shape, as: chosen, patchSize }, { name, latentShape }) {
    const form = chosen ?? (['vector', 'tokens', 'channels'] as const)[latentShape.length - 1];
    if (patchSize && form !== 'tokens')
      throw new InputError(`model.conditions.${name}.patchSize has an effect only with as: "tokens".`);
    if (form === 'channels') return { takes: shape };

    const [height, width, channels] = shape;
    const resized = (images: tf.Tensor): tf.Tensor =>
      images.shape[1] === height && images.shape[2] === width
        ? images
        : tf.image.resizeBilinear(images as tf.Tensor4D, [height, width], false, true);
    if (form === 'vector') {
      const length = height * width * channels;
      return { takes: shape, makes: [length], encode: (images) => tf.reshape(resized(images), [-1, length]) };
    }

    const side = patchSize ?? PATCH_SIZE;
    const [rows, columns] = [height, width].map((size) => Math.ceil(size / side));
    if (rows * columns > MAX_TOKENS)
      throw new InputError(
        `model.conditions.${name} would have ${rows * columns} tokens, and the limit is ${MAX_TOKENS}. Give it a larger patchSize.`,
      );
    const table = positions(rows, columns);
    return {
      takes: shape,
      makes: [rows * columns, side ** 2 * channels + POSITION_WIDTH],
      encode(images) {
        const [batch] = images.shape;
        const patches = tf.reshape(toPatches(resized(images), side), [batch, rows * columns, -1]);
        const places = tf.tensor(table, [1, rows * columns, POSITION_WIDTH]);
        return joinChannels(patches, tf.concat(new Array<tf.Tensor>(batch).fill(places)));
      },
    };
  },
};

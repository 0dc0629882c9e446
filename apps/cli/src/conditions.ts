// `--condition` for the commands that run a model.
import { InputError } from '@langevin/config';
import { readConditionImage } from '@langevin/data/node';
import type { DiffusionModel } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import { filesOf, isTensorFile } from './input-images.js';
import { readTensor } from './tensor-file.js';

/** The `condition` option for the images at `path`. `choose` keeps those that will be used. */
export async function conditionOption(
  { config: { condition, inputShape, textEncoder, inpainting } }: DiffusionModel,
  path: string | undefined,
  choose = (files: string[]): string[] => files,
): Promise<{ condition?: { image: tf.Tensor } }> {
  const shape = inpainting ? undefined : condition?.image;
  if (condition?.vector || (condition?.sequence && !textEncoder))
    throw new InputError(
      `The model needs a ${condition.vector ? 'vector' : 'sequence'} as its condition, which only the library can give.`,
    );
  if (path === undefined) {
    if (!shape) return {};
    throw new InputError(
      `The model needs a condition image of ${shape.join('×')}. Give --condition with an image or a folder.`,
    );
  }
  if (!shape)
    throw new InputError(
      'The model takes no --condition, since it was trained without one. To change an image, use `langevin edit --image`.',
    );
  if (isTensorFile(path)) return { condition: { image: readTensor(path, 'images').tensor } };
  const images: tf.Tensor[] = [];
  for (const file of choose(filesOf(path))) images.push(await readConditionImage(file, shape, inputShape));
  const image = tf.concat(images);
  tf.dispose(images);
  return { condition: { image } };
}

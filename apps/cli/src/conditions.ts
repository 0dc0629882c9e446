// `--condition` for the commands that run a model.
import { InputError } from '@langevin/config';
import { readConditionImage, readRgba } from '@langevin/data/node';
import type { DiffusionModel } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import { filesOf, isTensorFile } from './input-images.js';
import { readTensor } from './tensor-file.js';

const MAX_VALUES = 2 ** 28;

/**
 * The size to read `files` at, for images that are `zooms` times as high and as wide as in training. It grows with
 * them, so that 2× stays 2×, but no further than the largest file, since the network enlarges a condition itself.
 */
async function sizeFor(
  files: readonly string[],
  trained: readonly number[],
  zooms: number[],
): Promise<number[]> {
  const [height, width] = zooms.map((zoom, axis) => zoom * trained[axis]);
  let share = Math.min(1, 1 / Math.max(...zooms));
  for (const file of files) {
    if (share === 1) break;
    const own = await readRgba(file);
    share = Math.max(share, Math.min(1, own.height / height, own.width / width));
  }
  return [height, width].map((side) => Math.max(1, Math.round(side * share)));
}

/** The `condition` option for the images at `path`, to draw images of `size`. `choose` keeps those that will be used. */
export async function conditionOption(
  { config: { condition, inputShape, textEncoder, inpainting } }: DiffusionModel,
  path: string | undefined,
  choose = (files: string[]): string[] => files,
  size: readonly number[] = inputShape,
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
  const files = choose(filesOf(path));
  const [height, width] = await sizeFor(
    files,
    shape,
    [0, 1].map((axis) => size[axis] / inputShape[axis]),
  );
  const most = Math.floor(MAX_VALUES / (height * width * shape[2]));
  if (files.length > most)
    throw new InputError(
      `--condition has ${files.length} files, but the limit is ${most} of ${width}×${height}. Give it a part of them.`,
    );
  const images: tf.Tensor[] = [];
  for (const file of files) images.push(await readConditionImage(file, [height, width, shape[2]], size));
  const image = tf.concat(images);
  tf.dispose(images);
  return { condition: { image } };
}

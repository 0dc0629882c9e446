// `--condition`: the pictures that a model takes beside what it draws.
import { InputError } from '@langevin/config';
import { readConditionImage, readRgba } from '@langevin/data/node';
import type { DiffusionModel } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import { filesOf, isTensorFile, MAX_VALUES, readTensor } from './images.js';

export interface GivenCondition<Shape = readonly number[]> {
  name: string;
  path: string;
  /** As the model was trained. */
  shape: Shape;
}

/** A path with no name is that of the model's one condition, whatever that is called. */
export function withNames(
  names: readonly string[],
  given: Record<string, string> = {},
): Record<string, string> {
  return names.length === 1 && String(Object.keys(given)) === 'image' ? { [names[0]]: given.image } : given;
}

/** The path for each of the pictures that a model takes. */
export function matchConditions<Shape>(
  taken: Readonly<Record<string, Shape>>,
  given?: Record<string, string>,
): GivenCondition<Shape>[] {
  const names = Object.keys(taken);
  const paths = withNames(names, given);
  const flagFor = (name: string): string => (names.length > 1 ? `--condition ${name}=PATH` : '--condition');
  const stray = Object.keys(paths).find((name) => !names.includes(name));
  if (stray)
    throw new InputError(
      names.length > 0
        ? `The model has no condition "${stray}". Give ${names.map(flagFor).join(' and ')}.`
        : 'The model takes no --condition, since it was trained without one. To change an image, use `langevin edit --image`. To add a condition, train a new run with --from.',
    );
  return Object.entries(taken).map(([name, shape]) => {
    if (paths[name] !== undefined) return { name, shape, path: paths[name] };
    throw new InputError(`The model needs the condition "${name}". Give ${flagFor(name)} with its images.`);
  });
}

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

/** The `condition` option, to draw images of `size`. `choose` keeps the files that will be used. */
export async function readConditions(
  model: DiffusionModel,
  given: Record<string, string> | undefined,
  size: readonly number[],
  choose = (files: string[]): string[] => files,
): Promise<Record<string, tf.Tensor> | undefined> {
  const [{ inputShape }, { needed, pictures }] = [model.config, model.conditions];
  const other = Object.keys(needed).find((name) => !pictures[name]);
  if (other)
    throw new InputError(
      `The model needs the condition "${other}", a tensor that only the library can give.`,
    );
  const read = async ({ path, shape }: GivenCondition): Promise<tf.Tensor> => {
    if (isTensorFile(path)) return readTensor(path, 'images');
    const files = choose(filesOf(path));
    const zooms = [0, 1].map((axis) => size[axis] / inputShape[axis]);
    const [height, width] = await sizeFor(files, shape, zooms);
    const most = Math.floor(MAX_VALUES / (height * width * shape[2]));
    if (files.length > most)
      throw new InputError(
        `--condition has ${files.length} files, but the limit is ${most} of ${width}×${height}. Give it a part of them.`,
      );
    const images: tf.Tensor[] = [];
    for (const file of files) images.push(await readConditionImage(file, [height, width, shape[2]], size));
    const all = tf.concat(images);
    tf.dispose(images);
    return all;
  };
  const tensors: Record<string, tf.Tensor> = {};
  for (const each of matchConditions(pictures, given)) tensors[each.name] = await read(each);
  const counts = Object.values(tensors).map(({ shape }) => shape[0]);
  if (new Set([1, ...counts]).size > 2)
    throw new InputError(
      `The conditions have ${counts.join(' and ')} images. Give each as many, or a single one.`,
    );
  return counts.length > 0 ? tensors : undefined;
}

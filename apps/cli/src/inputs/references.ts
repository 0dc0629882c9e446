// `--reference`: the pictures that a model edits from, each at its own size.
import { InputError } from '@langevin/config';
import { readImage } from '@langevin/data/node';
import type { DiffusionModel } from '@langevin/models';
import type * as tf from '@tensorflow/tfjs-core';
import { isFolder } from '../outputs/paths.js';
import { isTensorFile, readTensor } from './images.js';

export async function readReferences(model: DiffusionModel, paths: readonly string[]): Promise<tf.Tensor[]> {
  if (!model.conditions.takes('references'))
    throw new InputError(
      'The model takes no --reference. FLUX.2 klein does. To change a picture with this one, use `langevin edit --image`.',
    );
  const pictures: tf.Tensor[] = [];
  for (const path of paths) {
    if (isFolder(path))
      throw new InputError(`--reference is the folder ${path}. Give the flag once for each picture.`);
    pictures.push(isTensorFile(path) ? readTensor(path, 'images') : await readImage(path));
  }
  return pictures;
}

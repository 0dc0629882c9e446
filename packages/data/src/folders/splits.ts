// Tells train/, test/ and val/ from classes.

import type { Warnings } from '../warnings.js';
import { baseOf, type DataFile } from './file-tree.js';

const TRAINING = /(?<![a-z])train(ing)?(?![a-z])/i;
const OTHER_SPLIT = /(?<![a-z])(test(ing)?|val(id|idation)?|dev|eval(uation)?|unlabell?ed)(?![a-z])/i;

/** The folder of `parent` that holds `file`, with its slash, or nothing if it lies in `parent` itself. */
export const nextFolder = ({ name }: DataFile, parent: string): string =>
  name.slice(parent.length, Math.max(parent.length, name.indexOf('/', parent.length) + 1));

/** The one folder of `parent` that holds all of `images`, if there is one. */
export function wrapperOf(images: readonly DataFile[], parent: string): string {
  const first = nextFolder(images[0], parent);
  return images.every(({ name }) => name.startsWith(parent + first)) ? first : '';
}

/** The training split's folder, with its slash, or nothing if the folders are not splits. */
export function trainingSplit(
  images: readonly DataFile[],
  tables: readonly DataFile[],
  warnings: Warnings,
): string {
  for (let parent = ''; ; parent += wrapperOf(images, parent)) {
    const split = splitIn(parent, images, tables, warnings);
    if (split || !wrapperOf(images, parent)) return split;
  }
}

function splitIn(
  parent: string,
  images: readonly DataFile[],
  tables: readonly DataFile[],
  warnings: Warnings,
): string {
  const sizes = new Map<string, number>();
  for (const image of images) {
    const top = nextFolder(image, parent);
    sizes.set(top, (sizes.get(top) ?? 0) + 1);
  }
  const folders = [...sizes.keys()].filter(Boolean);
  for (const training of folders.filter((folder) => TRAINING.test(folder))) {
    // seg_train goes with seg_test, but freight_train does not go with test_tube.
    const pattern = training.replace(TRAINING, '*').toLowerCase();
    const others = folders.filter((folder) => folder !== training);
    const splits = others.filter((folder) => folder.replace(OTHER_SPLIT, '*').toLowerCase() === pattern);
    const path = parent + training;
    const hasLabels =
      images.some(({ name }) => name.startsWith(path) && name !== path + baseOf(name)) ||
      tables.some(({ name }) => name.startsWith(path));
    const isSplit =
      splits.length > 0
        ? splits.length === others.length || hasLabels
        : others.length === 0 && pattern === '*/' && hasLabels;
    if (!isSplit) continue;
    const leftOut = [...sizes]
      .filter(([folder]) => folder !== training)
      .map(([folder, size]) => `${size} in ${folder || 'the top folder'}`);
    if (leftOut.length > 0)
      warnings.add(
        `The folders are splits, so only ${path} is read. Images left out: ${leftOut.join(', ')}.`,
      );
    return path;
  }
  return '';
}

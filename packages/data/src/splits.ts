// Tells train/, test/ and val/ from classes.
import { baseOf, type DataFile } from './file-tree.js';
import type { Findings } from './findings.js';

const TRAINING = /(?<![a-z])train(ing)?(?![a-z])/i;
const OTHER_SPLIT = /(?<![a-z])(test(ing)?|val(id|idation)?|dev|eval(uation)?|unlabell?ed)(?![a-z])/i;

/** The training split's folder, with its slash, or nothing if the top folders are not splits. */
export function trainingSplit(
  images: readonly DataFile[],
  tables: readonly DataFile[],
  findings: Findings,
): string {
  const sizes = new Map<string, number>();
  for (const { name } of images) {
    const top = name.slice(0, name.indexOf('/') + 1);
    sizes.set(top, (sizes.get(top) ?? 0) + 1);
  }
  const folders = [...sizes.keys()].filter(Boolean);
  for (const training of folders.filter((folder) => TRAINING.test(folder))) {
    // seg_train goes with seg_test, but freight_train does not go with test_tube.
    const pattern = training.replace(TRAINING, '*').toLowerCase();
    const others = folders.filter((folder) => folder !== training);
    const splits = others.filter((folder) => folder.replace(OTHER_SPLIT, '*').toLowerCase() === pattern);
    const hasLabels =
      images.some(({ name }) => name.startsWith(training) && name !== training + baseOf(name)) ||
      tables.some(({ name }) => name.startsWith(training));
    const isSplit =
      splits.length > 0
        ? splits.length === others.length || hasLabels
        : others.length === 0 && pattern === '*/' && hasLabels;
    if (!isSplit) continue;
    const leftOut = [...sizes]
      .filter(([folder]) => folder !== training)
      .map(([folder, size]) => `${size} in ${folder || 'the top folder'}`);
    if (leftOut.length > 0)
      findings.say(
        `The folders are splits, so only ${training} is read. Images left out: ${leftOut.join(', ')}.`,
      );
    return training;
  }
  return '';
}

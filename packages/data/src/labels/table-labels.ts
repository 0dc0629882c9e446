import { InputError } from '@langevin/config';
import type { DataFile } from '../folders/file-tree.js';
import { type ColumnQuery, readColumn } from '../tables/column.js';
import type { Warnings } from '../warnings.js';
import { labelIn, unpackedList } from './class-names.js';

const LABEL_COLUMNS = [
  'label',
  'labels',
  'class',
  'classname',
  'labelname',
  'classlabel',
  'category',
  'classid',
  'labelid',
];

const LABEL_COLUMN: ColumnQuery<string> = {
  names: LABEL_COLUMNS,
  parse: (cell) => [labelIn(unpackedList(cell)) ?? []].flat(),
  otherwise: 'remove it so that the folders decide, or train without classes (numClasses: 0)',
};

/** The label of each image to which the tables give just one. */
export async function readLabels(
  tables: readonly DataFile[],
  images: readonly DataFile[],
  warnings: Warnings,
  signal?: AbortSignal,
): Promise<Map<DataFile, string>> {
  const given = await readColumn(tables, images, LABEL_COLUMN, warnings, signal);
  const labels = new Map<DataFile, string>();
  for (const [image, values] of given) {
    if (values.length === 1) labels.set(image, values[0]);
    else warnings.count('Given different labels by two rows', 'image', image.name);
  }
  if (2 * labels.size < given.size)
    throw new InputError(
      `Most images have several labels in ${tables[0].path}, but each can be of only one class. Mend the table, ${LABEL_COLUMN.otherwise}.`,
    );
  return labels;
}

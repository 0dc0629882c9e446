// Joins one column of a dataset's tables to its images.
import { posix } from 'node:path';
import { InputError } from '@langevin/config';
import { baseOf, type DataFile, folderOf, withoutExtension } from '../folders/file-tree.js';
import type { Warnings } from '../warnings.js';
import { FILE_COLUMNS, tableRows } from './rows.js';

/** Of one image. */
export const MAX_VALUES = 1000;

/** From the exact name to ever looser forms of it. A loose form counts only where one image has it. */
const NAME_FORMS: ((name: string) => string)[] = [
  (name) => name,
  (name) => name.toLowerCase(),
  (name) => baseOf(name).toLowerCase(),
];

/** Finds the image that a row of a table in `folder` means. */
function imageFinder(images: readonly DataFile[]): (folder: string, written: string) => DataFile | undefined {
  const indexes: Map<string, DataFile | undefined>[] = [];
  const indexOf = (form: number): Map<string, DataFile | undefined> => {
    if (indexes[form]) return indexes[form];
    const index = new Map<string, DataFile | undefined>();
    for (const image of images) {
      const name = NAME_FORMS[form](image.name);
      for (const key of form === 0 ? [name] : [name, withoutExtension(name)])
        index.set(key, index.has(key) ? undefined : image);
    }
    indexes[form] = index;
    return index;
  };
  return (folder, written) => {
    const path = written.trim().normalize().replaceAll('\\', '/');
    const name = posix.join(folder, path);
    // test/1.png is not train/1.png, but a bare name or another machine's path may mean either.
    const forms = /^(\/|[a-z]:\/|[^/]*$)/i.test(path) ? NAME_FORMS : NAME_FORMS.slice(0, -1);
    for (const [form, reduce] of forms.entries()) {
      const image = indexOf(form).get(reduce(name));
      if (image?.name.startsWith(folder)) return image;
    }
    return undefined;
  };
}

export interface ColumnQuery<T> {
  /** The names that the column goes by, the likeliest first. */
  names: readonly string[];
  /** Those that need no remark. By default the first. */
  usual?: readonly string[];
  /** None for an empty cell. Throws for a cell that cannot be used, whose row is then passed over. */
  parse(cell: unknown): T[];
  /** Ends a refusal: how to do without the table. */
  otherwise: string;
}

/** The different values that the rows give each image. A table without the column is named, and a faulty one refused. */
export async function readColumn<T>(
  tables: readonly DataFile[],
  images: readonly DataFile[],
  { names, usual = [names[0]], parse, otherwise }: ColumnQuery<T>,
  warnings: Warnings,
  signal?: AbortSignal,
): Promise<Map<DataFile, T[]>> {
  const [noun] = names;
  const find = imageFinder(images);
  const values = new Map<DataFile, T[]>();
  const refusal = ({ path }: DataFile, reason: string): InputError =>
    new InputError(
      `No ${noun}s can be read from ${path}: ${reason.slice(0, 200).replace(/\.$/, '')}. Mend the table, ${otherwise}.`,
    );
  const add = (image: DataFile, value: T): void => {
    const known = values.get(image);
    if (!known) values.set(image, [value]);
    else if (!known.includes(value) && known.push(value) > MAX_VALUES)
      throw new Error(`${image.name} has more than the limit of ${MAX_VALUES} ${noun}s`);
  };
  /** Tables that have the column, and nothing in it for any image. */
  const unusedTables: DataFile[] = [];
  for (const table of tables) {
    let [hasColumn, used, unusable, firstFault] = [false, 0, 0, ''];
    try {
      for await (const row of tableRows(table, warnings, signal)) {
        const column = names.find((name) => row.has(name));
        if (!column) continue;
        hasColumn = true;
        const written = String(row.get(FILE_COLUMNS.find((name) => row.has(name)) ?? '') ?? '');
        const passOver = (why: string): void =>
          warnings.count(`Passed over in ${table.path}, ${why}`, 'row', JSON.stringify(written.slice(0, 80)));
        const image = find(folderOf(table.name), written);
        if (!image) {
          passOver('naming no image');
          continue;
        }
        let cell: T[] = [];
        try {
          cell = parse(row.get(column));
        } catch (error) {
          unusable++;
          firstFault ||= (error as Error).message;
          passOver(`having no usable ${noun} (in the first, ${firstFault})`);
        }
        if (cell.length === 0) continue;
        used++;
        if (!usual.includes(column))
          warnings.add(`The column "${column}" of ${table.path} is taken as the ${noun}.`);
        for (const value of cell) add(image, value);
      }
    } catch (error) {
      throw signal?.aborted || error instanceof InputError ? error : refusal(table, (error as Error).message);
    }
    // Then the column holds something else, such as scores or tags, and the few rows that fit do so by chance.
    if (unusable > used)
      throw refusal(table, `most rows have none that can be used. In the first, ${firstFault}`);
    if (!hasColumn) warnings.add(`No ${noun}s are read from ${table.path}: it has no column "${noun}".`);
    else if (used === 0) unusedTables.push(table);
  }
  for (const table of unusedTables) {
    if (values.size === 0) throw refusal(table, `it gives no image a ${noun}`);
    warnings.add(`No ${noun}s are read from ${table.path}: it gives no image a ${noun}.`);
  }
  return values;
}

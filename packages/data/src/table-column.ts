// Joins one column of a dataset's tables to its images.
import { posix } from 'node:path';
import { baseOf, type DataFile, folderOf, withoutExtension } from './file-tree.js';
import type { Findings } from './findings.js';
import { FILE_COLUMNS, tableRows } from './table.js';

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
  /** Nothing for an empty cell. Throws for a cell that makes the table useless. */
  parse(cell: unknown): T | undefined;
}

/** Each image's value in the column. A table that cannot be used is named, and gives none. */
export async function readColumn<T>(
  tables: readonly DataFile[],
  images: readonly DataFile[],
  { names, usual = [names[0]], parse }: ColumnQuery<T>,
  findings: Findings,
  signal?: AbortSignal,
): Promise<Map<DataFile, T>> {
  const find = imageFinder(images);
  const values = new Map<DataFile, T>();
  const disputed = new Set<DataFile>();
  for (const table of tables) {
    const found = new Map<DataFile, T>();
    let [hasRows, hasColumn] = [false, false];
    try {
      for await (const row of tableRows(table, findings, signal)) {
        hasRows = true;
        const column = names.find((name) => row.has(name));
        if (!column) continue;
        hasColumn = true;
        const written = String(row.get(FILE_COLUMNS.find((name) => row.has(name)) ?? '') ?? '');
        const image = find(folderOf(table.name), written);
        if (!image) {
          findings.add(
            `Passed over in ${table.path}, naming no image`,
            'row',
            JSON.stringify(written.slice(0, 80)),
          );
          continue;
        }
        const value = parse(row.get(column));
        if (value === undefined) continue;
        if (!usual.includes(column))
          findings.say(`The column "${column}" of ${table.path} is taken as the ${names[0]}.`);
        if ((found.get(image) ?? values.get(image) ?? value) !== value) disputed.add(image);
        found.set(image, value);
      }
      if (hasRows && !hasColumn) throw new Error(`it has no column "${names[0]}"`);
      if (found.size === 0) throw new Error(`it gives no image a ${names[0]}`);
      for (const [image, value] of found) values.set(image, value);
    } catch (error) {
      if (signal?.aborted) throw error;
      const reason = (error as Error).message.slice(0, 200).replace(/\.$/, '');
      findings.say(`No ${names[0]}s are read from ${table.path}: ${reason}.`);
    }
  }
  for (const image of disputed) {
    findings.add(`Given different ${names[0]}s by two rows`, 'image', image.name);
    values.delete(image);
  }
  return values;
}

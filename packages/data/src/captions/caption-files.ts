// Finds each image's caption, in a table or in a text file beside it.
import { yieldToEventLoop } from '@langevin/backend';
import { decodeText, InputError } from '@langevin/config';
import type { ReadingOptions } from '../datasets/reading-options.js';
import { type DataFile, withoutExtension } from '../folders/file-tree.js';
import { type ColumnQuery, MAX_VALUES, readColumn } from '../tables/column.js';
import { isTable, tableRows } from '../tables/rows.js';
import { counted, Warnings } from '../warnings.js';
import { tidyCaption } from './captions.js';

const MAX_CAPTION_BYTES = 2 ** 20;
const USUAL_COLUMNS = ['caption', 'text', 'prompt'];

function captionsInCell(cell: unknown): string[] {
  return [cell].flat().flatMap((value) => {
    if (value === null || value === undefined) return [];
    if (typeof value === 'object')
      throw new Error(`the caption ${JSON.stringify(value).slice(0, 40)} is no text`);
    if (String(value).length > MAX_CAPTION_BYTES) throw new Error('a caption is over the limit of 1 MiB');
    return tidyCaption(String(value)) || [];
  });
}

const CAPTION_COLUMN: ColumnQuery<string> = {
  names: [...USUAL_COLUMNS, 'captions', 'description'],
  usual: USUAL_COLUMNS,
  parse: captionsInCell,
  otherwise: 'or remove it and put each caption in a text file beside its image',
};

/** For cat.png: cat.png.txt, cat.txt or cat.caption. Capitals count only where they tell two files apart. */
export function captionFilesOf(
  images: readonly DataFile[],
  files: readonly DataFile[],
): Map<DataFile, DataFile> {
  const texts = files.filter(({ name }) => /\.(txt|caption)$/i.test(name));
  // A .txt comes after a .caption in name order, and so replaces it.
  const exact = new Map(texts.map((file) => [withoutExtension(file.name), file]));
  const stemsOf = ({ name }: DataFile): string[] => [name, withoutExtension(name)];
  const taken = new Set(texts.length > 0 ? images.flatMap(stemsOf) : []);
  const loose = new Map(
    [...exact].flatMap(([stem, file]) => (taken.has(stem) ? [] : [[stem.toLowerCase(), file]])),
  );
  const pairs = new Map<DataFile, DataFile>();
  for (const image of texts.length > 0 ? images : []) {
    const file = stemsOf(image)
      .map((stem) => exact.get(stem) ?? loose.get(stem.toLowerCase()))
      .find(Boolean);
    if (file) pairs.set(image, file);
  }
  return pairs;
}

/** The lines of a caption file that are not blank. */
async function linesOf(file: DataFile, warnings: Warnings): Promise<string[]> {
  const bytes = file.size <= MAX_CAPTION_BYTES ? await file.read().catch(() => undefined) : undefined;
  if (!bytes) warnings.count('Passed over, being unreadable or over 1 MiB', 'caption file', file.name);
  const text = bytes ? decodeText(bytes, file.path) : '';
  return text.split(/[\r\n]+/).flatMap((line) => tidyCaption(line) || []);
}

/** The captions of those of `images` that have any. A table comes first. Its rows may name any of `all`. */
export async function readCaptions(
  { path, images, all, tables, textFiles }: CaptionSources,
  { captionLines, signal }: Partial<ReadingOptions>,
  warnings: Warnings,
): Promise<Map<DataFile, string[]>> {
  const captions = await readColumn(tables, all, CAPTION_COLUMN, warnings, signal);
  const ambiguous = new Set<string>();
  for (const [index, image] of images.entries()) {
    if (index % 64 === 0) await yieldToEventLoop(signal);
    const file = textFiles.get(image);
    const lines = file ? await linesOf(file, warnings) : [];
    if (!file || lines.length === 0) continue;
    const own = captionLines === 'draw' ? [...new Set(lines)] : [lines.join(' ')];
    const tabled = captions.get(image);
    if (tabled) {
      if (own.some((caption) => !tabled.includes(caption)))
        warnings.count('Passed over, since the table gives another caption', 'caption file', file.name);
      continue;
    }
    if (own.length > MAX_VALUES)
      throw new InputError(`${file.path} has ${own.length} captions, but the limit is ${MAX_VALUES}.`);
    if (lines.length > 1 && !captionLines) ambiguous.add(file.name);
    captions.set(image, own);
  }
  if (ambiguous.size > 0)
    throw new InputError(
      `${counted('caption file', [...ambiguous])} in ${path} ${ambiguous.size === 1 ? 'has' : 'have'} several lines, which may be several captions or one. ` +
        'Give --caption-lines draw to train on one of the lines each time, or --caption-lines join to join them. In the library the option is captionLines.',
    );
  if (!images.some((image) => captions.has(image)))
    throw new InputError(
      `No image in ${path} has a caption. Put each in a text file beside its image, such as ${withoutExtension(images[0].name)}.txt, ` +
        'or all in a metadata.jsonl or metadata.csv with the columns file_name and text.',
    );
  for (const image of images)
    if (!captions.has(image)) warnings.count('Left out, having no caption', 'image', image.name);
  return captions;
}

interface CaptionSources {
  path: string;
  images: readonly DataFile[];
  all: readonly DataFile[];
  tables: readonly DataFile[];
  /** By their images. */
  textFiles: ReadonlyMap<DataFile, DataFile>;
}

/** Whether the first row of the first table has a column of captions. */
export async function hasCaptionColumn(files: readonly DataFile[]): Promise<boolean> {
  const table = files.find((file) => isTable(file) && file.size <= MAX_CAPTION_BYTES * 16);
  try {
    for await (const row of table ? tableRows(table, new Warnings()) : [])
      return USUAL_COLUMNS.some((name) => row.has(name));
  } catch {
    // Whoever needs the table says what is wrong with it.
  }
  return false;
}

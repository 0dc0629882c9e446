// Finds each image's caption, in a table or in a text file beside it.
import { yieldToEventLoop } from '@langevin/backend';
import { InputError } from '@langevin/config';
import { tidyCaption } from './captions.js';
import { type DataFile, withoutExtension } from './file-tree.js';
import { Findings } from './findings.js';
import { isTable, tableRows } from './table.js';
import { type ColumnQuery, readColumn } from './table-column.js';
import { decodeText } from './text.js';

const MAX_CAPTION_BYTES = 2 ** 20;
const USUAL_COLUMNS = ['caption', 'text', 'prompt'];

const CAPTION_COLUMN: ColumnQuery<string> = {
  names: [...USUAL_COLUMNS, 'captions', 'description'],
  usual: USUAL_COLUMNS,
  parse(cell) {
    const value: unknown = Array.isArray(cell) ? cell[0] : cell;
    if (value === null || value === undefined) return undefined;
    if (typeof value === 'object')
      throw new Error(`the caption ${JSON.stringify(value).slice(0, 40)} is no text`);
    return tidyCaption(String(value)) || undefined;
  },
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

async function captionIn(file: DataFile, findings: Findings): Promise<string | undefined> {
  const bytes = file.size <= MAX_CAPTION_BYTES ? await file.read().catch(() => undefined) : undefined;
  if (!bytes)
    return void findings.add('Passed over, being unreadable or over 1 MiB', 'caption file', file.name);
  try {
    return tidyCaption(decodeText(bytes, file.path));
  } catch {
    findings.add('Read as Windows-1252, not being UTF-8', 'caption file', file.name);
    return tidyCaption(new TextDecoder('windows-1252').decode(bytes));
  }
}

/** The captions of those of `images` that have one. A table comes first. Its rows may name any of `all`. */
export async function readCaptions(
  { path, images, all, tables, textFiles }: CaptionSources,
  findings: Findings,
  signal?: AbortSignal,
): Promise<Map<DataFile, string>> {
  const captions = await readColumn(tables, all, CAPTION_COLUMN, findings, signal);
  for (const [index, image] of images.entries()) {
    if (index % 64 === 0) await yieldToEventLoop(signal);
    const file = textFiles.get(image);
    const caption = file && (await captionIn(file, findings));
    if (!caption) continue;
    if (!captions.has(image)) captions.set(image, caption);
    else if (captions.get(image) !== caption)
      findings.add('Passed over, since the table gives another caption', 'caption file', file.name);
  }
  if (!images.some((image) => captions.has(image)))
    throw new InputError(
      `No image in ${path} has a caption. Put each in a text file beside its image, such as ${withoutExtension(images[0].name)}.txt, ` +
        'or all in a metadata.jsonl or metadata.csv with the columns file_name and text.',
    );
  for (const image of images)
    if (!captions.has(image)) findings.add('Left out, having no caption', 'image', image.name);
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
    for await (const row of table ? tableRows(table, new Findings()) : [])
      return USUAL_COLUMNS.some((name) => row.has(name));
  } catch {
    // Whoever needs the table says what is wrong with it.
  }
  return false;
}

// Which files of a tree are the images to train on, and of which class.

import { fields, InputError, parseOptions } from '@langevin/config';
import { pathField } from './arguments.js';
import { captionFilesOf, hasCaptionColumn, readCaptions } from './caption-files.js';
import { isClassList, labelIn, unpackedList } from './class-names.js';
import {
  baseOf,
  type DataFile,
  DiskFile,
  type FileTree,
  folderOf,
  folderTree,
  type RunFolder,
} from './file-tree.js';
import { Findings, type Warn } from './findings.js';
import { signatureOfPng } from './png-signature.js';
import type { ReadingOptions } from './reading-options.js';
import { nextFolder, trainingSplit, wrapperOf } from './splits.js';
import { isTable } from './table.js';
import { type ColumnQuery, readColumn } from './table-column.js';

const LEGACY_IMAGE_NAME = /\.(png|jpe?g|jfif|webp|gif|tiff?|bmp|avif)$/i;
const NEWER_IMAGE_NAME = /\.(p[pgbn]m|jpe|apng|dib)$/i;
/** Files that nobody takes for data. */
const PAPERWORK = /^(readme|licen[cs]e|thumbs\.db$|desktop\.ini$|classes\.txt$)/i;
const OWN_FILE_OF_RUN =
  /^(samples\.(png|svg)|loss\.svg|metrics\.jsonl|data\.json|[^/]*\.safetensors|previews\/.*)$/;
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

const LABEL_COLUMN: Omit<ColumnQuery<string>, 'parse'> = {
  names: LABEL_COLUMNS,
  otherwise: 'remove it so that the folders decide, or train without classes (numClasses: 0)',
};

export const isImage = ({ name }: DataFile): boolean =>
  LEGACY_IMAGE_NAME.test(name) || NEWER_IMAGE_NAME.test(name);

export interface ImageEntry {
  file: DataFile;
  /** From the root of the split. */
  name: string;
  /** Of a TIFF file, from 0. */
  page?: number;
  className?: string;
  captions?: readonly string[];
}

export interface Listing {
  entries: ImageEntry[];
  /** Present if the labels come from tables, and not from folders. */
  tables?: { classList?: DataFile };
  hasUnreadCaptions?: boolean;
}

const isGrid = (file: DataFile): boolean =>
  file instanceof DiskFile && /\.png$/i.test(file.name) && signatureOfPng(file.path) === 'grid';

/** The files that are no grids of Langevin's, and in none of `runs`. Where the root itself is a run's, only the run's own files go. */
export function outsideRuns(
  { files, path }: FileTree,
  runs: readonly RunFolder[],
  findings: Findings,
): DataFile[] {
  const rootHasData = files.some(
    (file) => (isImage(file) || /\.(np[yz]|zip)$/i.test(file.name)) && !OWN_FILE_OF_RUN.test(file.name),
  );
  return files.filter((file) => {
    const run = runs.find(({ prefix }) =>
      prefix ? file.name.startsWith(prefix) : rootHasData && OWN_FILE_OF_RUN.test(file.name),
    );
    if (run && isImage(file))
      findings.add(`Left out, as part of the run in ${run.prefix || path}`, 'image', file.name);
    if (run) return false;
    if (!isGrid(file)) return true;
    findings.add('Left out, being drawn by Langevin to be looked at', 'grid', file.name);
    return false;
  });
}

function imagesAmong(files: readonly DataFile[], path: string, findings: Findings): DataFile[] {
  const others = files.filter(
    (file) => !isImage(file) && !isTable(file) && !PAPERWORK.test(baseOf(file.name)),
  );
  const typeOf = ({ name }: DataFile): string =>
    /\.[a-z]\w{0,11}$/i.exec(name)?.[0].toLowerCase() ?? 'no extension';
  const types = [...new Set(others.map(typeOf))].slice(0, 12).join(', ');
  const images = files.filter(isImage);
  if (images.length === 0) {
    throw new InputError(
      `${path} holds no images${types && `, only other files (${types})`}. Langevin reads PNG, JPEG, WebP, GIF, TIFF, BMP, AVIF and PPM.`,
    );
  }
  for (const { name } of others)
    findings.add(`Left out, being of a type that is not read (${types})`, 'file', name);
  return images;
}

/** The classes are the folders in `parent`. */
function classedByFolder(
  images: readonly DataFile[],
  split: string,
  path: string,
  parent = split,
): ImageEntry[] {
  const entries = images.map((file) => {
    const className = nextFolder(file, parent).slice(0, -1) || undefined;
    return { file, name: file.name.slice(split.length), className };
  });
  const [loose, classed] = [false, true].map((inClass) =>
    entries.find(({ className }) => (className !== undefined) === inClass),
  );
  if (loose && classed) {
    throw new InputError(
      `${path} has images in class folders, such as ${classed.file.name}, and outside them, such as ${loose.file.name}. ` +
        'Move the loose ones into a class, or train without classes (numClasses: 0).',
    );
  }
  return entries;
}

interface Split {
  path: string;
  /** Its folder, with the slash. */
  split: string;
  images: readonly DataFile[];
  tables: readonly DataFile[];
  /** The images of every split. */
  all: readonly DataFile[];
  files: readonly DataFile[];
}

const withoutClasses = ({ images, split }: Split): ImageEntry[] =>
  images.map((file) => ({ file, name: file.name.slice(split.length) }));

/** The label of each image to which the tables give just one. */
async function readLabels(
  tables: readonly DataFile[],
  images: readonly DataFile[],
  options: Partial<ReadingOptions>,
  findings: Findings,
): Promise<Map<DataFile, string>> {
  const parse = (cell: unknown): string[] =>
    [labelIn(options.earlier ? cell : unpackedList(cell)) ?? []].flat();
  const given = await readColumn(tables, images, { ...LABEL_COLUMN, parse }, findings, options);
  const labels = new Map<DataFile, string>();
  for (const [image, values] of given) {
    if (values.length === 1) labels.set(image, values[0]);
    else findings.add('Given different labels by two rows', 'image', image.name);
  }
  if (2 * labels.size < given.size && !options.earlier)
    throw new InputError(
      `Most images have several labels in ${tables[0].path}, but each can be of only one class. Mend the table, ${LABEL_COLUMN.otherwise}.`,
    );
  return labels;
}

/** The images with their classes, from tables or else from folders. */
async function withClasses(
  training: Split,
  options: Partial<ReadingOptions>,
  findings: Findings,
): Promise<Listing> {
  const { path, split, images, tables, all, files } = training;
  const unlabelled = withoutClasses(training);
  const labels = await readLabels(tables, all, options, findings);
  if (images.some((file) => labels.has(file))) {
    for (const file of images)
      if (!labels.has(file)) findings.add('Left out, having no label in the table', 'image', file.name);
    return {
      entries: unlabelled.flatMap((entry) =>
        labels.has(entry.file) ? { ...entry, className: labels.get(entry.file) } : [],
      ),
      tables: { classList: files.find(isClassList) },
    };
  }
  // StyleGAN's tool puts each thousand images in a numbered folder, labelled or not.
  const isStyleGan = tables.some(({ name }) => /^dataset\.json$/i.test(name));
  if (isStyleGan && images.every(({ name }) => /^\d{5}\//.test(name))) return { entries: unlabelled };

  // One folder around all the others, as unpacking an archive leaves, is no class.
  let parent = split;
  while (wrapperOf(images, parent)) parent += wrapperOf(images, parent);
  const holdsClasses = !options.earlier && images.every((image) => nextFolder(image, parent));
  return { entries: classedByFolder(images, split, path, holdsClasses ? parent : split) };
}

/** The images of the training split. */
export async function listTrainingImages(
  tree: FileTree,
  wanted: Partial<ReadingOptions>,
  findings: Findings,
): Promise<Listing> {
  const { path } = tree;
  const files = outsideRuns(tree, tree.runs, findings);
  const textFiles = captionFilesOf(files.filter(isImage), files);
  const read = new Set(wanted.captions ? textFiles.values() : []);
  const all = imagesAmong(
    files.filter((file) => !read.has(file)),
    path,
    findings,
  );
  const split = trainingSplit(all, [...files.filter(isTable), ...read], findings, !wanted.earlier);
  const images = all.filter(({ name }) => name.startsWith(split));
  const tables = files.filter(
    (file) => isTable(file) && (file.name.startsWith(split) || split.startsWith(folderOf(file.name))),
  );
  const training = { path, split, images, tables, all, files };
  const captions = wanted.captions && (await readCaptions({ ...training, textFiles }, wanted, findings));
  if (captions) training.images = images.filter((image) => captions.has(image));
  const listing = wanted.classes
    ? await withClasses(training, wanted, findings)
    : { entries: withoutClasses(training) };
  return captions
    ? {
        ...listing,
        entries: listing.entries.map((entry) => ({ ...entry, captions: captions.get(entry.file) })),
      }
    : {
        ...listing,
        hasUnreadCaptions: textFiles.size > images.length / 2 || (await hasCaptionColumn(tables)),
      };
}

/** The files that the option `files` names, in its order. */
export function listNamedImages(tree: FileTree, { files = [], classes }: ReadingOptions): Listing {
  const byName = new Map(tree.files.map((file) => [file.name, file]));
  const entries = files.map(({ name, className }) => {
    const file = byName.get(name.normalize());
    if (!file) throw new InputError(`${tree.path} has no file ${name}.`);
    return { file, name: file.name, className: classes === false ? undefined : className };
  });
  return { entries };
}

/** As version 0.1 listed them, which runs that it began still need: every folder is a class. */
export function listLegacyImages(tree: FileTree, hasClasses: boolean, runs: readonly RunFolder[]): Listing {
  const images = outsideRuns(tree, runs, new Findings()).filter(({ name }) => LEGACY_IMAGE_NAME.test(name));
  return {
    entries: hasClasses
      ? classedByFolder(images, '', tree.path)
      : images.map((file) => ({ file, name: file.name })),
  };
}

/** The paths of all images below a folder, in name order. */
export function listImages(folder: string, warn: Warn = () => {}): string[] {
  parseOptions(pathField, folder, 'The folder');
  parseOptions(fields.callback(), warn, 'warn');
  const [tree, findings] = [folderTree(folder), new Findings()];
  const images = imagesAmong(outsideRuns(tree, tree.runs, findings), folder, findings);
  findings.reportTo(warn);
  return images.map(({ path }) => path);
}

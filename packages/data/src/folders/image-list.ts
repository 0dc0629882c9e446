// Which files of a tree are the images to train on, and of which class.

import { fields, InputError, parseOptions } from '@langevin/config';
import { pathField } from '../arguments.js';
import { captionFilesOf, hasCaptionColumn, readCaptions } from '../captions/caption-files.js';
import { type ReadingOptions, wantsClasses } from '../datasets/reading-options.js';
import { signatureOfPng } from '../formats/png-signature.js';
import { isClassList } from '../labels/class-names.js';
import { readLabels } from '../labels/table-labels.js';
import { isTable } from '../tables/rows.js';
import { type Warn, Warnings } from '../warnings.js';
import { baseOf, type DataFile, DiskFile, type FileTree, folderOf, folderTree } from './file-tree.js';
import { nextFolder, trainingSplit, wrapperOf } from './splits.js';

const IMAGE_NAME = /\.(a?png|jpe?g|jpe|jfif|webp|gif|tiff?|bmp|dib|avif|p[pgbn]m)$/i;
/** Files that nobody takes for data. */
const NOT_DATA = /^(readme|licen[cs]e|thumbs\.db$|desktop\.ini$|classes\.txt$)/i;
const OWN_FILE_OF_RUN =
  /^(samples\.(png|svg)|loss\.svg|metrics\.jsonl|data\.json|[^/]*\.safetensors|previews\/.*)$/;

export const isImage = ({ name }: DataFile): boolean => IMAGE_NAME.test(name);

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

/** The files that are no grids of Langevin's, and in no run's folder. Where the root itself is a run's, only the run's own files go. */
export function outsideRuns({ files, path, runs }: FileTree, warnings: Warnings): DataFile[] {
  const rootHasData = files.some(
    (file) => (isImage(file) || /\.(np[yz]|zip)$/i.test(file.name)) && !OWN_FILE_OF_RUN.test(file.name),
  );
  return files.filter((file) => {
    const run = runs.find((prefix) =>
      prefix ? file.name.startsWith(prefix) : rootHasData && OWN_FILE_OF_RUN.test(file.name),
    );
    if (run !== undefined && isImage(file))
      warnings.count(`Left out, as part of the run in ${run || path}`, 'image', file.name);
    if (run !== undefined) return false;
    if (!isGrid(file)) return true;
    warnings.count('Left out, being drawn by Langevin to be looked at', 'grid', file.name);
    return false;
  });
}

function imagesAmong(files: readonly DataFile[], path: string, warnings: Warnings): DataFile[] {
  const others = files.filter(
    (file) => !isImage(file) && !isTable(file) && !NOT_DATA.test(baseOf(file.name)),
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
    warnings.count(`Left out, being of a type that is not read (${types})`, 'file', name);
  return images;
}

/** The classes are the folders in `parent`. */
function classedByFolder({ images, split, path }: Split, parent: string): ImageEntry[] {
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

/** The images with their classes, from tables or else from folders. */
async function withClasses(training: Split, warnings: Warnings, signal?: AbortSignal): Promise<Listing> {
  const { split, images, tables, all, files } = training;
  const unlabelled = withoutClasses(training);
  const labels = await readLabels(tables, all, warnings, signal);
  if (images.some((file) => labels.has(file))) {
    for (const file of images)
      if (!labels.has(file)) warnings.count('Left out, having no label in the table', 'image', file.name);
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
  const holdsClasses = images.every((image) => nextFolder(image, parent));
  return { entries: classedByFolder(training, holdsClasses ? parent : split) };
}

/** The images of the training split. */
export async function listTrainingImages(
  tree: FileTree,
  wanted: Partial<ReadingOptions>,
  warnings: Warnings,
): Promise<Listing> {
  const { path } = tree;
  const files = outsideRuns(tree, warnings);
  const textFiles = captionFilesOf(files.filter(isImage), files);
  const read = new Set(wanted.captions ? textFiles.values() : []);
  const all = imagesAmong(
    files.filter((file) => !read.has(file)),
    path,
    warnings,
  );
  const split = trainingSplit(all, [...files.filter(isTable), ...read], warnings);
  const images = all.filter(({ name }) => name.startsWith(split));
  const tables = files.filter(
    (file) => isTable(file) && (file.name.startsWith(split) || split.startsWith(folderOf(file.name))),
  );
  const training = { path, split, images, tables, all, files };
  const captions = wanted.captions && (await readCaptions({ ...training, textFiles }, wanted, warnings));
  if (captions) training.images = images.filter((image) => captions.has(image));
  const listing = wantsClasses(wanted)
    ? await withClasses(training, warnings, wanted.signal)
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
export function listNamedImages(tree: FileTree, { files = [], classes, captions }: ReadingOptions): Listing {
  if (captions) throw new InputError('files cannot be given with captions.');
  const byName = new Map(tree.files.map((file) => [file.name, file]));
  const entries = files.map(({ name, className }) => {
    const file = byName.get(name.normalize());
    if (!file) throw new InputError(`${tree.path} has no file ${name}.`);
    return { file, name: file.name, className: classes === false ? undefined : className };
  });
  return { entries };
}

/** The paths of all images below a folder, in name order. */
export function listImages(folder: string, warn: Warn = () => {}): string[] {
  parseOptions(pathField, folder, 'The folder');
  parseOptions(fields.callback(), warn, 'warn');
  const [tree, warnings] = [folderTree(folder), new Warnings()];
  const images = imagesAmong(outsideRuns(tree, warnings), folder, warnings);
  warnings.reportTo(warn);
  return images.map(({ path }) => path);
}

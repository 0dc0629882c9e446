import { existsSync } from 'node:fs';
import { stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { InputError, parseOptions } from '@langevin/config';
import { pathField } from '../arguments.js';
import { DiskFile, type FileTree, folderTree } from '../folders/file-tree.js';
import { imagesOf } from '../folders/image-folder.js';
import { isImage, outsideRuns } from '../folders/image-list.js';
import { zipTree } from '../formats/zip.js';
import { isTable } from '../tables/rows.js';
import { Warnings, withWarnings } from '../warnings.js';
import { binaryDataset } from './binary-files.js';
import type { Dataset } from './dataset.js';
import { isNpy, numpyDataset } from './numpy-dataset.js';
import {
  type ImageFolderOptions,
  imageFolderSchema,
  type ReadingOptions,
  wantsClasses,
} from './reading-options.js';

/** What CIFAR-10's archive unpacks to. */
const CIFAR_FOLDER = 'cifar-10-batches-bin';

const isArchive = ({ name }: { name: string }): boolean => /^[^/]*\.(zip|npz)$/i.test(name);
const hasImages = (tree: FileTree): boolean => outsideRuns(tree, new Warnings()).some(isImage);

function withoutLabels(dataset: Dataset): Dataset {
  return {
    ...dataset,
    numClasses: 0,
    classNames: undefined,
    read: async (indices) => ({ values: (await dataset.read(indices)).values }),
  };
}

async function openArchive(path: string, options: ReadingOptions, warnings: Warnings): Promise<Dataset> {
  const tree = await zipTree(path, warnings, options.signal);
  let isStreamed = false;
  try {
    const files = tree.files.filter(({ name }) => !name.includes('/'));
    const binary = await binaryDataset({ path, files }, files, options, warnings);
    if (binary) return binary;
    if (files.some(isNpy) && !hasImages(tree)) return await numpyDataset(tree, undefined, options, warnings);
    const images = await imagesOf(tree, options, warnings);
    isStreamed = true;
    return {
      ...images,
      dispose() {
        images.dispose();
        tree.close();
      },
    };
  } finally {
    if (!isStreamed) tree.close();
  }
}

async function openFile(path: string, options: ReadingOptions, warnings: Warnings): Promise<Dataset> {
  const file = new DiskFile(path);
  if (isArchive(file)) return openArchive(path, options, warnings);
  if (isTable(file)) return imagesOf(folderTree(dirname(path)), options, warnings);
  const beside = folderTree(dirname(path), { isDeep: false });
  if (isNpy(file)) return numpyDataset(beside, file, options, warnings);
  const binary = await binaryDataset(beside, [file], options, warnings);
  if (binary) return binary;
  throw new InputError(
    `${path} is a file, not a folder of images, and not .zip, .npy, .npz, IDX or CIFAR-10 either.`,
  );
}

async function openFolder(path: string, options: ReadingOptions, warnings: Warnings): Promise<Dataset> {
  if (options.files) return imagesOf(folderTree(path), options, warnings);
  if (existsSync(join(path, CIFAR_FOLDER))) return openFolder(join(path, CIFAR_FOLDER), options, warnings);
  const top = folderTree(path, { isDeep: false });
  const binary = await binaryDataset(top, top.files, options, warnings);
  if (binary) return binary;
  const archives = top.files.filter(isArchive);
  const hasArrays = top.files.some(isNpy);
  if ((hasArrays || archives.length === 1) && !hasImages(folderTree(path)))
    return hasArrays
      ? numpyDataset(top, undefined, options, warnings)
      : openArchive(archives[0].path, options, warnings);
  return imagesOf(folderTree(path), options, warnings);
}

/** Opens a folder or zip archive of images, NumPy arrays, or IDX or CIFAR-10 files, which may be gzipped. */
export async function openDataset(
  path: string,
  options: Omit<ImageFolderOptions, 'cacheBytes'> = {},
): Promise<Dataset> {
  parseOptions(pathField, path, 'The path');
  const parsed = parseOptions(
    imageFolderSchema,
    parseOptions(imageFolderSchema.omit({ cacheBytes: true }), options),
  );
  const { signal } = parsed;
  signal?.throwIfAborted();
  const kind = await stat(path).catch(() => undefined);
  if (!kind) throw new InputError(`${path} does not exist.`);
  if (parsed.files && !kind.isDirectory())
    throw new InputError(`files needs a folder, but ${path} is a file.`);
  const open = kind.isDirectory() ? openFolder : openFile;
  const read = await withWarnings(parsed.onWarning, (warnings) => open(path, parsed, warnings));
  // Arrays tell their channels only once they are read.
  if (parsed.size && String(read.shape.slice(0, 2)) !== String(parsed.size)) {
    read.dispose();
    if (parsed.shape) throw new InputError('Give either shape or size, not both.');
    return openDataset(path, { ...options, size: undefined, shape: [...parsed.size, read.shape[2]] });
  }
  const dataset = wantsClasses(parsed) || read.numClasses === 0 ? read : withoutLabels(read);
  if ((parsed.condition || parsed.conditionShape) && !dataset.condition) {
    dataset.dispose();
    throw new InputError(`${path} holds arrays, not image files, so it has no stems to pair conditions by.`);
  }
  if ((parsed.captions || parsed.captionLines) && !dataset.captions) {
    dataset.dispose();
    throw new InputError(`${path} holds arrays, not image files, so it has no captions.`);
  }
  if (signal?.aborted) dataset.dispose();
  signal?.throwIfAborted();
  return dataset;
}

import { existsSync } from 'node:fs';
import { stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { InputError, parseOptions } from '@langevin/config';
import { pathField } from './arguments.js';
import { binaryDataset } from './binary-files.js';
import type { Dataset } from './dataset.js';
import { DiskFile, type FileTree, folderTree } from './file-tree.js';
import { Findings } from './findings.js';
import { imagesOf, imagesOfFolder } from './image-folder.js';
import { isImage, outsideRuns } from './image-paths.js';
import { isNpy, numpyDataset } from './numpy-dataset.js';
import {
  type ImageFolderOptions,
  imageFolderSchema,
  type ReadingOptions,
  wantsClasses,
} from './reading-options.js';
import { asSeenWith, openWithEarlierReadings } from './second-release.js';
import { isTable } from './table.js';
import { zipTree } from './zip.js';

/** What CIFAR-10's archive unpacks to. */
const CIFAR_FOLDER = 'cifar-10-batches-bin';

const isArchive = ({ name }: { name: string }): boolean => /^[^/]*\.(zip|npz)$/i.test(name);
const hasImages = (tree: FileTree): boolean => outsideRuns(tree, tree.runs, new Findings()).some(isImage);

function withoutLabels(dataset: Dataset): Dataset {
  return {
    ...dataset,
    numClasses: 0,
    classNames: undefined,
    read: async (indices) => ({ values: (await dataset.read(indices)).values }),
  };
}

async function openArchive(path: string, options: ReadingOptions, findings: Findings): Promise<Dataset> {
  const tree = asSeenWith(options, await zipTree(path, findings, options));
  let isStreamed = false;
  try {
    const files = tree.files.filter(({ name }) => !name.includes('/'));
    const binary = await binaryDataset({ path, files }, files, options, findings);
    // Version 0.1 read no archives.
    if (binary) return { ...binary, asReadBefore: undefined };
    if (files.some(isNpy) && !hasImages(tree)) return await numpyDataset(tree, undefined, options, findings);
    const images = await imagesOf(tree, options, findings);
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

async function openFile(path: string, options: ReadingOptions, findings: Findings): Promise<Dataset> {
  const file = new DiskFile(path);
  if (isArchive(file)) return openArchive(path, options, findings);
  if (isTable(file)) return imagesOfFolder(dirname(path), options, findings);
  const beside = asSeenWith(options, folderTree(dirname(path), { isDeep: false }));
  if (isNpy(file)) return numpyDataset(beside, file, options, findings);
  const binary = await binaryDataset(beside, [file], options, findings);
  if (binary) return binary;
  throw new InputError(
    `${path} is a file, not a folder of images, and not .zip, .npy, .npz, IDX or CIFAR-10 either.`,
  );
}

async function openFolder(path: string, options: ReadingOptions, findings: Findings): Promise<Dataset> {
  if (options.files) return imagesOfFolder(path, options, findings);
  if (existsSync(join(path, CIFAR_FOLDER))) return openFolder(join(path, CIFAR_FOLDER), options, findings);
  const top = asSeenWith(options, folderTree(path, { isDeep: false }));
  const binary = await binaryDataset(top, top.files, options, findings);
  if (binary) return binary;
  const archives = top.files.filter(isArchive);
  const hasArrays = top.files.some(isNpy);
  if ((hasArrays || archives.length === 1) && !hasImages(folderTree(path)))
    return hasArrays
      ? numpyDataset(top, undefined, options, findings)
      : openArchive(archives[0].path, options, findings);
  return imagesOfFolder(path, options, findings);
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
  const dataset = await openWithEarlierReadings(parsed, async (reading, findings) => {
    const read = await open(path, reading, findings);
    return wantsClasses(parsed) || read.numClasses === 0 ? read : withoutLabels(read);
  });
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

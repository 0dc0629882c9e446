import { readdir, stat } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { InputError, parseOptions } from '@langevin/config';
import {
  chooseCifar,
  chooseIdx,
  isCifarArchive,
  readCifar,
  readCifarArchive,
  readIdx,
} from './binary-files.js';
import type { Dataset } from './dataset.js';
import { type ImageFolderOptions, imageFolder, imageFolderSchema } from './image-folder.js';

/** What CIFAR-10's archive unpacks to. */
const CIFAR_FOLDER = 'cifar-10-batches-bin';

/** Opens a folder of images, a folder of IDX or CIFAR-10 files, or one such file. Any of them may be gzipped. */
export async function openDataset(
  path: string,
  options: Omit<ImageFolderOptions, 'cacheBytes'> = {},
): Promise<Dataset> {
  const { shape, classes } = parseOptions(imageFolderSchema.omit({ cacheBytes: true }), options);
  const kind = await stat(path).catch(() => undefined);
  if (!kind) throw new InputError(`${path} does not exist.`);
  const folder = kind.isDirectory() ? path : dirname(path);
  const names = (await readdir(folder)).filter((name) => !name.startsWith('.')).sort();
  const offered = kind.isDirectory() ? names : [basename(path)];
  if (offered.includes(CIFAR_FOLDER)) return openDataset(join(folder, CIFAR_FOLDER), options);

  const [idx, batches, archive] = [
    chooseIdx(folder, offered),
    chooseCifar(offered),
    offered.find(isCifarArchive),
  ];
  let dataset: Dataset;
  if (idx) dataset = await readIdx(folder, names, idx, { shape });
  else if (batches.length > 0) dataset = await readCifar(folder, names, batches, { shape });
  else if (archive) dataset = await readCifarArchive(join(folder, archive), { shape });
  else return imageFolder(path, options);
  if (classes) return dataset;
  return {
    ...dataset,
    numClasses: 0,
    classNames: undefined,
    read: async (indices) => ({ values: (await dataset.read(indices)).values }),
  };
}

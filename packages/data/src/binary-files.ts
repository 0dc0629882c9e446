// Finds and reads the files of datasets that come as a few large binaries.
import { readFile, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { InputError } from '@langevin/config';
import { decodeText } from '@langevin/config/internal';
import { cifarDataset } from './cifar.js';
import type { Dataset } from './dataset.js';
import { type BinaryOptions, idxDataset, type NamedBytes } from './idx.js';
import { tarEntries } from './tar.js';

const MAX_UNPACKED_BYTES = 2 ** 31;

/** Goes by the contents, since browsers unpack downloads without renaming them. */
async function readUnpacked(path: string): Promise<NamedBytes> {
  if ((await stat(path)).size >= MAX_UNPACKED_BYTES)
    throw new InputError(`${path} is over the limit of 2 GiB.`);
  const bytes = await readFile(path);
  if (bytes[0] !== 0x1f || bytes[1] !== 0x8b) return { name: path, bytes };
  try {
    return { name: path, bytes: gunzipSync(bytes, { maxOutputLength: MAX_UNPACKED_BYTES }) };
  } catch (error) {
    if (error instanceof RangeError) throw new InputError(`${path} unpacks to more than the limit of 2 GiB.`);
    throw new InputError(`${path} is cut off or damaged: ${(error as Error).message}.`);
  }
}

function namesIn({ name, bytes }: NamedBytes): string[] {
  return decodeText(bytes, name)
    .split(/\r\n|\r|\n/)
    .map((line) => line.trim())
    .filter(Boolean);
}

const isIdxImages = (name: string): boolean => /images?[-._](idx[34][-._]ubyte|idx)(\.gz)?$/i.test(name);

/** Reads `images` with the labels and `classes.txt` that lie beside it among `names`. */
export async function readIdx(
  folder: string,
  names: readonly string[],
  images: string,
  options: BinaryOptions,
): Promise<Dataset> {
  const stem = (name: string): string => name.toLowerCase().replace(/(image|label)s?[-._]idx.*$/, '');
  const labels = names.find(
    (name) => /labels?[-._](idx1[-._]ubyte|idx)(\.gz)?$/i.test(name) && stem(name) === stem(images),
  );
  const hasNames = labels && names.includes('classes.txt');
  return idxDataset(
    await readUnpacked(join(folder, images)),
    labels ? await readUnpacked(join(folder, labels)) : undefined,
    {
      ...options,
      classNames:
        options.classNames ??
        (hasNames ? namesIn(await readUnpacked(join(folder, 'classes.txt'))) : undefined),
    },
  );
}

/** The IDX image file to train on: the only one, or the one with "train" in its name. */
export function chooseIdx(folder: string, names: readonly string[]): string | undefined {
  const candidates = names.filter((name) => isIdxImages(name) && !names.includes(`${name}.gz`));
  const training = candidates.length === 1 ? candidates : candidates.filter((name) => /train/i.test(name));
  if (candidates.length > 1 && training.length !== 1) {
    throw new InputError(
      `${folder} holds several IDX sets: ${candidates.join(', ')}. Give the path of the one to use.`,
    );
  }
  return training[0];
}

const isCifarBatch = (name: string): boolean => /^(data_batch_\d+|test_batch)\.bin(\.gz)?$/i.test(name);
export const isCifarArchive = (name: string): boolean => /^cifar-?10.*\.(tar|tar\.gz|tgz)$/i.test(name);

/** The training batches among `names`, or else the test batch. */
export function chooseCifar(names: readonly string[]): string[] {
  const batches = names.filter((name) => isCifarBatch(name) && !names.includes(`${name}.gz`)).sort();
  const training = batches.filter((name) => /^data/i.test(name));
  if (batches.length === 0 && names.includes('data_batch_1')) {
    throw new InputError(
      'This is the Python version of CIFAR-10, whose pickles are never opened. Download the binary version.',
    );
  }
  return training.length > 0 ? training : batches;
}

const CIFAR_NAMES = 'batches.meta.txt';

export async function readCifar(
  folder: string,
  names: readonly string[],
  batches: readonly string[],
  options: BinaryOptions,
): Promise<Dataset> {
  const classNames = names.includes(CIFAR_NAMES)
    ? namesIn(await readUnpacked(join(folder, CIFAR_NAMES)))
    : undefined;
  return cifarDataset(await Promise.all(batches.map((name) => readUnpacked(join(folder, name)))), {
    classNames,
    ...options,
  });
}

export async function readCifarArchive(path: string, options: BinaryOptions): Promise<Dataset> {
  const entries = tarEntries(await readUnpacked(path));
  const batches = chooseCifar([...entries.keys()]).map((name) => entries.get(name) as NamedBytes);
  if (batches.length === 0) throw new InputError(`${path} holds no CIFAR-10 batches.`);
  const names = entries.get(CIFAR_NAMES);
  return cifarDataset(batches, { classNames: names && namesIn(names), ...options });
}

// Finds and reads the files of datasets that come as a few large binaries.
import { gunzipSync } from 'node:zlib';
import { InputError } from '@langevin/config';
import { unpackTar } from 'modern-tar';
import { baseOf, type DataFile, readWhole } from '../folders/file-tree.js';
import { cifarDataset } from '../formats/cifar.js';
import { type BinaryOptions, idxDataset, type NamedBytes, parseIdx } from '../formats/idx.js';
import { isClassList, linesIn, readClassList } from '../labels/class-names.js';
import type { Warnings } from '../warnings.js';
import type { Dataset } from './dataset.js';
import type { ReadingOptions } from './reading-options.js';

const MAX_UNPACKED_BYTES = 2 ** 31;
const CIFAR_NAMES = 'batches.meta.txt';

/** Goes by the contents, since browsers unpack downloads without renaming them. */
async function readUnpacked(file: DataFile, signal?: AbortSignal): Promise<NamedBytes> {
  const { path, size } = file;
  signal?.throwIfAborted();
  if (size >= MAX_UNPACKED_BYTES) throw new InputError(`${path} is over the limit of 2 GiB.`);
  const bytes = await readWhole(file);
  if (bytes[0] !== 0x1f || bytes[1] !== 0x8b) return { name: path, bytes };
  try {
    return { name: path, bytes: gunzipSync(bytes, { maxOutputLength: MAX_UNPACKED_BYTES }) };
  } catch (error) {
    if (error instanceof RangeError) throw new InputError(`${path} unpacks to more than the limit of 2 GiB.`);
    throw new InputError(`${path} is cut off or damaged: ${(error as Error).message}.`);
  }
}

const isIdxImages = (name: string): boolean => /images?[-._](idx[34][-._]ubyte|idx)(\.gz)?$/i.test(name);
const isCifarBatch = (name: string): boolean => /^(data_batch_\d+|test_batch)\.bin(\.gz)?$/i.test(name);
const isCifarArchive = (name: string): boolean => /^cifar-?10.*\.(tar|tar\.gz|tgz)$/i.test(name);

/** Reads `images` with the labels and `classes.txt` that lie beside it among `files`. */
async function readIdx(
  files: readonly DataFile[],
  images: DataFile,
  { shape, signal, classes = true }: ReadingOptions,
  warnings: Warnings,
): Promise<Dataset> {
  const stem = (name: string): string => name.toLowerCase().replace(/(image|label)s?[-._]idx.*$/, '');
  const labelFile = files.find(
    ({ name }) => /labels?[-._](idx1[-._]ubyte|idx)(\.gz)?$/i.test(name) && stem(name) === stem(images.name),
  );
  const labels = labelFile && (await readUnpacked(labelFile, signal));
  const list = classes ? files.find(isClassList) : undefined;
  if (list && !labels) warnings.add(`${list.path} is not used: no file of labels goes with ${images.name}.`);
  const highest = list && labels && parseIdx(labels).data.reduce((a, b) => Math.max(a, b));
  const classNames = list && highest !== undefined ? await readClassList(list, highest, warnings) : undefined;
  return idxDataset(await readUnpacked(images), labels, { shape, classNames });
}

/** The IDX image file to train on: the only one, or the one with "train" in its name. */
function chooseIdx(folder: string, names: readonly string[]): string | undefined {
  const candidates = names.filter((name) => isIdxImages(name) && !names.includes(`${name}.gz`));
  const training = candidates.length === 1 ? candidates : candidates.filter((name) => /train/i.test(name));
  if (candidates.length > 1 && training.length !== 1) {
    throw new InputError(
      `${folder} holds several IDX sets: ${candidates.join(', ')}. Give the path of the one to use.`,
    );
  }
  return training[0];
}

/** The training batches among `names`, or else the test batch. */
function chooseCifar(names: readonly string[]): string[] {
  const batches = names.filter((name) => isCifarBatch(name) && !names.includes(`${name}.gz`)).sort();
  const training = batches.filter((name) => /^data/i.test(name));
  if (batches.length === 0 && names.includes('data_batch_1')) {
    throw new InputError(
      'This is the Python version of CIFAR-10, whose pickles are never opened. Download the binary version.',
    );
  }
  return training.length > 0 ? training : batches;
}

function noteOtherSplits(names: readonly string[], chosen: readonly string[], warnings: Warnings): void {
  for (const name of names) {
    if ((isIdxImages(name) || isCifarBatch(name)) && !chosen.includes(name) && !names.includes(`${name}.gz`))
      warnings.count('Left out, not being the training split', 'file', name);
  }
}

async function readCifarArchive(
  archive: NamedBytes,
  options: BinaryOptions,
  warnings: Warnings,
): Promise<Dataset> {
  const members = await unpackTar(archive.bytes, { strict: true }).catch(() => {
    throw new InputError(`${archive.name} is cut off or not a tar archive.`);
  });
  const entries = new Map<string, NamedBytes>();
  for (const { header, data = new Uint8Array() } of members)
    entries.set(baseOf(header.name), { name: `${baseOf(header.name)} in ${archive.name}`, bytes: data });
  const chosen = chooseCifar([...entries.keys()]);
  if (chosen.length === 0) throw new InputError(`${archive.name} holds no CIFAR-10 batches.`);
  noteOtherSplits([...entries.keys()], chosen, warnings);
  const names = entries.get(CIFAR_NAMES);
  const batches = chosen.map((name) => entries.get(name) as NamedBytes);
  return cifarDataset(batches, { classNames: names && linesIn(names), ...options });
}

/** The IDX or CIFAR-10 set among `offered`, if there is one. Its labels and names may be any of `files`. */
export async function binaryDataset(
  { path, files }: { path: string; files: readonly DataFile[] },
  offered: readonly DataFile[],
  options: ReadingOptions,
  warnings: Warnings,
): Promise<Dataset | undefined> {
  const { shape, signal } = options;
  const names = offered.map(({ name }) => name);
  const named = (name: string): DataFile => offered[names.indexOf(name)];
  const [idx, batches, archive] = [chooseIdx(path, names), chooseCifar(names), names.find(isCifarArchive)];
  noteOtherSplits(names, idx ? [idx] : batches, warnings);
  if (idx) return readIdx(files, named(idx), options, warnings);
  if (batches.length > 0) {
    const list = files.find(({ name }) => name === CIFAR_NAMES);
    const classNames = list && linesIn(await readUnpacked(list));
    const read = await Promise.all(batches.map((name) => readUnpacked(named(name), signal)));
    return cifarDataset(read, { classNames, shape });
  }
  return archive
    ? readCifarArchive(await readUnpacked(named(archive), signal), { shape }, warnings)
    : undefined;
}

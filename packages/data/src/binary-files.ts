// Finds and reads the files of datasets that come as a few large binaries.
import { gunzipSync } from 'node:zlib';
import { InputError } from '@langevin/config';
import { cifarDataset } from './cifar.js';
import { isClassList, linesIn, readClassList } from './class-names.js';
import type { Dataset } from './dataset.js';
import { orEarlierReadings } from './earlier-readings.js';
import type { DataFile } from './file-tree.js';
import type { Findings } from './findings.js';
import { type BinaryOptions, idxDataset, type NamedBytes, parseIdx } from './idx.js';
import type { ReadingOptions } from './reading-options.js';
import { tarEntries } from './tar.js';

const MAX_UNPACKED_BYTES = 2 ** 31;
const CIFAR_NAMES = 'batches.meta.txt';

/** Goes by the contents, since browsers unpack downloads without renaming them. */
async function readUnpacked(file: DataFile, signal?: AbortSignal): Promise<NamedBytes> {
  const { path, size } = file;
  signal?.throwIfAborted();
  if (size >= MAX_UNPACKED_BYTES) throw new InputError(`${path} is over the limit of 2 GiB.`);
  const bytes = await file.read().catch((error: Error) => {
    throw new InputError(`${path} cannot be read: ${error.message}.`);
  });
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
  findings: Findings,
): Promise<Dataset> {
  const stem = (name: string): string => name.toLowerCase().replace(/(image|label)s?[-._]idx.*$/, '');
  const labelFile = files.find(
    ({ name }) => /labels?[-._](idx1[-._]ubyte|idx)(\.gz)?$/i.test(name) && stem(name) === stem(images.name),
  );
  const labels = labelFile && (await readUnpacked(labelFile, signal));
  const read = async (classNames?: string[]): Promise<Dataset> =>
    idxDataset(await readUnpacked(images), labels, { shape, classNames });
  const legacyList = files.find(({ name }) => name === 'classes.txt');
  const list = legacyList ?? files.find(isClassList);
  if (!list || !classes) return read();
  if (!labels) {
    findings.say(`${list.path} is not used: no file of labels goes with ${images.name}.`);
    return read();
  }
  const highest = parseIdx(labels).data.reduce((a, b) => Math.max(a, b));
  return orEarlierReadings(readClassList(list, highest, findings).then(read), [
    { read: async () => read(legacyList && linesIn(await readUnpacked(legacyList))) },
  ]);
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

function noteOtherSplits(names: readonly string[], chosen: readonly string[], findings: Findings): void {
  for (const name of names) {
    if ((isIdxImages(name) || isCifarBatch(name)) && !chosen.includes(name) && !names.includes(`${name}.gz`))
      findings.add('Left out, not being the training split', 'file', name);
  }
}

function readCifarArchive(archive: NamedBytes, options: BinaryOptions, findings: Findings): Dataset {
  const entries = tarEntries(archive);
  const chosen = chooseCifar([...entries.keys()]);
  if (chosen.length === 0) throw new InputError(`${archive.name} holds no CIFAR-10 batches.`);
  noteOtherSplits([...entries.keys()], chosen, findings);
  const names = entries.get(CIFAR_NAMES);
  const batches = chosen.map((name) => entries.get(name) as NamedBytes);
  return cifarDataset(batches, { classNames: names && linesIn(names), ...options });
}

/** The IDX or CIFAR-10 set among `offered`, if there is one. Its labels and names may be any of `files`. */
export async function binaryDataset(
  { path, files }: { path: string; files: readonly DataFile[] },
  offered: readonly DataFile[],
  options: ReadingOptions,
  findings: Findings,
): Promise<Dataset | undefined> {
  const { shape, signal } = options;
  const names = offered.map(({ name }) => name);
  const named = (name: string): DataFile => offered[names.indexOf(name)];
  const [idx, batches, archive] = [chooseIdx(path, names), chooseCifar(names), names.find(isCifarArchive)];
  noteOtherSplits(names, idx ? [idx] : batches, findings);
  if (idx) return readIdx(files, named(idx), options, findings);
  if (batches.length > 0) {
    const list = files.find(({ name }) => name === CIFAR_NAMES);
    const classNames = list && linesIn(await readUnpacked(list));
    const read = await Promise.all(batches.map((name) => readUnpacked(named(name), signal)));
    return cifarDataset(read, { classNames, shape });
  }
  return archive
    ? readCifarArchive(await readUnpacked(named(archive), signal), { shape }, findings)
    : undefined;
}

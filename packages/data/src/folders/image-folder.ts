import { InputError, parseOptions } from '@langevin/config';
import { pathField } from '../arguments.js';
import { captionOf } from '../captions/captions.js';
import { checkIndices, type Dataset, fingerprintOf, scaleBytes, sizeOf } from '../datasets/dataset.js';
import {
  type ImageFolderOptions,
  imageFolderSchema,
  type ReadingOptions,
  type SkippedImage,
} from '../datasets/reading-options.js';
import { readFitted, readFrom } from '../images/decode.js';
import type { ImageShape } from '../images/pixels.js';
import { classesOf, numbered } from '../labels/class-names.js';
import { type Warnings, withWarnings } from '../warnings.js';
import { type ConditionFolder, openConditions } from './condition-folder.js';
import { type FileTree, folderTree } from './file-tree.js';
import { firstTransparent, guessShape, ownSide } from './guess-shape.js';
import { ImageCache } from './image-cache.js';
import { type ImageEntry, listNamedImages, listTrainingImages } from './image-list.js';
import { evenlySpaced, isSmallSet, PROBES, probesOf, scanFiles, withPages } from './scan.js';

export interface ImageFolder extends Dataset {
  /** Complete at once for a small set. A large one finds them as it is read. */
  readonly skipped: readonly SkippedImage[];
}

/** Holds the pixels of an image, and then of each of its conditions. */
type SampleCache = ImageCache<ImageEntry, Uint8Array[]>;

const FILES_AT_ONCE = 16;

const warnOfSkip = ({ path, reason }: SkippedImage): void => console.warn(`Skipped ${path}: ${reason}.`);

async function readableAmong(
  listed: readonly ImageEntry[],
  cache: SampleCache,
  { signal, onProgress }: ReadingOptions,
): Promise<ImageEntry[]> {
  const entries: ImageEntry[] = [];
  for (let first = 0; first < listed.length; first += FILES_AT_ONCE) {
    signal?.throwIfAborted();
    const group = listed.slice(first, first + FILES_AT_ONCE);
    const decoded = await Promise.all(group.map((entry) => cache.read(entry)));
    entries.push(...group.filter((_, index) => decoded[index]));
    onProgress?.({ step: first + group.length, steps: listed.length });
  }
  return entries;
}

/** An unreadable file's place goes to the next readable one, so every run sees the same stream. */
async function firstReadable(
  entries: readonly ImageEntry[],
  index: number,
  cache: SampleCache,
): Promise<{ place: number; parts: Uint8Array[] } | undefined> {
  for (let offset = 0; offset < entries.length; offset++) {
    const place = (index + offset) % entries.length;
    const parts = await cache.read(entries[place]);
    if (parts) return { place, parts };
  }
  return undefined;
}

function stacked(
  images: readonly Uint8Array[],
  shape: ImageShape,
): { values: Float32Array; shape: number[] } {
  const values = new Float32Array(images.length * sizeOf(shape));
  for (const [row, pixels] of images.entries()) scaleBytes(pixels, values, row * pixels.length);
  return { values, shape: [images.length, ...shape] };
}

/** The images of a folder or an archive. */
export async function imagesOf(
  tree: FileTree,
  options: ReadingOptions,
  warnings: Warnings,
): Promise<ImageFolder> {
  const { cacheBytes, signal, onSkip = warnOfSkip } = options;
  const listing = options.files
    ? listNamedImages(tree, options)
    : await listTrainingImages(tree, options, warnings);
  if (options.captionLines && !options.captions)
    throw new InputError('captionLines has no effect without captions: true.');
  const all = options.files ? listing.entries : await withPages(listing.entries, signal);
  const ground = { mayBeBlack: true, wasBlack: false };
  const folders = await openConditions(all, { warnings, ground }, options);
  const partnersOf = (entry: ImageEntry): ImageEntry[] =>
    folders.flatMap(({ files }) => files.get(entry) ?? []);
  const listed = all.filter((entry) => partnersOf(entry).length === folders.length);

  const { checksums, ranges, isRescaled } = await scanFiles(listed, signal);
  const isSmall = isSmallSet(listed);
  const decoding = { warnings, ground, ranges, isStreamed: !isSmall };
  // The fingerprint must say now whether any picture may go on black, and a large set is not read whole.
  if (!isSmall) {
    const probes = probesOf(listed).flatMap((entry) => [entry, ...partnersOf(entry)]);
    ground.mayBeBlack = (await firstTransparent(probes, decoding, signal)) !== undefined;
  }
  if (options.shape && options.size) throw new InputError('Give either shape or size, not both.');
  const shape = options.shape ?? (await guessShape(listed, decoding, signal, options.size));
  const conditions = new Map<ConditionFolder, ImageShape>();
  for (const folder of folders)
    conditions.set(folder, options.conditionShape?.[folder.name] ?? (await folder.guessShape(shape, signal)));

  const skipped: SkippedImage[] = [];
  const decode = async (entry: ImageEntry): Promise<Uint8Array[]> => {
    const parts = [await readFrom(tree, entry, readFitted(entry, decoding, shape))];
    for (const [folder, own] of conditions) parts.push(await folder.read(entry, own, shape));
    return parts;
  };
  const sampleBytes = [shape, ...conditions.values()].reduce((sum, each) => sum + sizeOf(each), 0);
  const cache = new ImageCache(decode, Math.floor(cacheBytes / sampleBytes), ({ path, reason }) => {
    skipped.push({ path, reason });
    onSkip({ path, reason });
  });
  const refuse = (): never => {
    throw new InputError(
      `None of the ${listed.length} image files in ${tree.path} can be read${folders.length > 0 ? ' with its condition' : ''}.`,
    );
  };
  const entries = isSmall ? await readableAmong(listed, cache, options) : listed;
  if (entries.length === 0) refuse();

  const names = entries.flatMap(({ className }) => className ?? []);
  // Folders are numbered in the order in which they are listed.
  const { labels, classNames } = listing.tables
    ? await classesOf(names, listing.tables.classList, warnings)
    : numbered(names, [...new Set(names)]);
  const captions = options.captions ? entries.map((entry) => entry.captions as string[]) : undefined;
  signal?.throwIfAborted();

  // Stored runs hold this value. With `files`, it is of the files alone, and not of how their pixels are read.
  const fingerprint = fingerprintOf(
    String(entries.map(({ name, file }) => `${name}:${file.size}`)),
    String((isSmall ? entries : evenlySpaced(entries, PROBES)).map(({ file }) => checksums.get(file) ?? '')),
    listing.tables ? `labels ${labels}` : '',
    isRescaled && !options.files ? `ranges ${[...ranges]}` : '',
    ...folders.map((folder) => folder.fingerprint(entries)),
    captions?.map((own) => own.join('\t')).join('\n') ?? '',
    (isSmall ? ground.wasBlack : ground.mayBeBlack) && !options.files ? 'black ground' : '',
  );

  return {
    size: entries.length,
    shape,
    numClasses: classNames.length,
    classNames: classNames.length > 0 ? classNames : undefined,
    ...(folders.length > 0 && {
      condition: Object.fromEntries([...conditions].map(([{ name }, own]) => [name, own])),
      ownConditionShape: async (name = 'image') =>
        folders.find((each) => each.name === name)?.guessShape(shape),
    }),
    ...(captions && {
      captions: captions.map(([first]) => first),
      allCaptions: captions.some(({ length }) => length > 1) ? captions : undefined,
      names: entries.map(({ name }) => name),
    }),
    ...(listing.hasUnreadCaptions && { hasUnreadCaptions: true }),
    ownSide: () => ownSide(entries, decoding),
    fingerprint,
    skipped,
    async read(indices, keys) {
      checkIndices(indices, entries.length);
      const samples = await Promise.all(
        indices.map(async (index) => (await firstReadable(entries, index, cache)) ?? refuse()),
      );
      const part = (index: number): Uint8Array[] => samples.map(({ parts }) => parts[index]);
      const condition = [...conditions].map(([{ name }, own], index) => [
        name,
        stacked(part(1 + index), own),
      ]);
      return {
        values: stacked(part(0), shape).values,
        labels: classNames.length > 0 ? samples.map(({ place }) => labels[place]) : undefined,
        ...(captions && {
          captions: samples.map(({ place }, row) => captionOf(captions[place], keys?.[row])),
        }),
        ...(condition.length > 0 && { condition: Object.fromEntries(condition) }),
      };
    },
    dispose: () => cache.dispose(),
  };
}

/** The images below a folder, in name order. Their classes come from a table, or else from the sub-folders. */
export async function imageFolder(folder: string, options: ImageFolderOptions = {}): Promise<ImageFolder> {
  parseOptions(pathField, folder, 'The folder');
  const parsed = parseOptions(imageFolderSchema, options);
  parsed.signal?.throwIfAborted();
  return withWarnings(parsed.onWarning, (warnings) => imagesOf(folderTree(folder), parsed, warnings));
}

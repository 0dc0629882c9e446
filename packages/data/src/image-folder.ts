import { InputError, parseOptions } from '@langevin/config';
import { pathField } from './arguments.js';
import { captionOf } from './captions.js';
import { classesOf } from './class-names.js';
import { ConditionImages } from './condition-images.js';
import { checkIndices, type Dataset, fingerprintOf, scaleBytes, sizeOf } from './dataset.js';
import { orEarlierReadings } from './earlier-readings.js';
import { type FileTree, folderTree } from './file-tree.js';
import { Findings } from './findings.js';
import { firstTransparent, guessShape } from './guess-shape.js';
import { ImageCache } from './image-cache.js';
import { type ImageSource, readFitted } from './image-file.js';
import {
  type ImageEntry,
  type Listing,
  listLegacyImages,
  listNamedImages,
  listTrainingImages,
} from './image-paths.js';
import type { ImageShape } from './pixels.js';
import {
  type ImageFolderOptions,
  imageFolderSchema,
  type ReadingOptions,
  type SkippedImage,
  wantsClasses,
  warnOfSkip,
} from './reading-options.js';
import { asSeenWith, openWithEarlierReadings } from './second-release.js';
import { isSmallSet, PROBES, probesOf, spread, survey, withPages } from './survey.js';

export interface ImageFolder extends Dataset {
  /** Complete at once for a small set. A large one finds them as it is read. */
  readonly skipped: readonly SkippedImage[];
}

const FILES_AT_ONCE = 16;

async function readableAmong(
  listed: readonly ImageEntry[],
  read: (entry: ImageEntry) => Promise<object | undefined>,
  { signal, onProgress }: ReadingOptions,
): Promise<ImageEntry[]> {
  const entries: ImageEntry[] = [];
  for (let first = 0; first < listed.length; first += FILES_AT_ONCE) {
    signal?.throwIfAborted();
    const group = listed.slice(first, first + FILES_AT_ONCE);
    const decoded = await Promise.all(group.map(read));
    entries.push(...group.filter((_, index) => decoded[index]));
    onProgress?.({ step: first + group.length, steps: listed.length });
  }
  return entries;
}

/** Folders are numbered in the order in which they are listed. */
function classesOfFolders(names: readonly string[]): { labels: number[]; classNames: string[] } {
  const classNames = [...new Set(names)];
  const numbers = new Map(classNames.map((name, label) => [name, label]));
  return { labels: names.map((name) => numbers.get(name) as number), classNames };
}

async function datasetOf(
  tree: FileTree,
  listing: Listing,
  options: ReadingOptions,
  findings: Findings,
  isLegacy = false,
): Promise<ImageFolder> {
  const { cacheBytes, signal, onSkip = warnOfSkip } = options;
  for (const name of Object.keys(options.conditionShape ?? {}))
    if (!options.condition?.[name])
      throw new InputError(
        `conditionShape has no effect without condition, the folder of input images${options.condition ? ` named "${name}"` : ''}.`,
      );
  if (options.captionLines && !options.captions && !options.earlier)
    throw new InputError('captionLines has no effect without captions: true.');
  const ground = { mayBeBlack: !isLegacy && !options.earlier, wasBlack: false };
  const all = isLegacy || options.files ? listing.entries : await withPages(listing.entries, signal);
  const conditions = new Map<string, ConditionImages>();
  // The order enters the fingerprint, so it must not be the caller's.
  for (const [name, folder] of Object.entries(options.condition ?? {}).sort(([a], [b]) => (a < b ? -1 : 1)))
    conditions.set(name, await ConditionImages.open(folder, all, { findings, ground }, options));
  const partnersOf = (entry: ImageEntry): ImageEntry[] =>
    [...conditions.values()].flatMap(({ files }) => files.get(entry) ?? []);
  const listed = all.filter((entry) => partnersOf(entry).length === conditions.size);
  const { checksums, ranges, isReadAnew } = await survey(listed, isLegacy, signal);
  const isSmall = isSmallSet(listed);
  const decoding = { findings, ground, ranges, isLegacy, isStreamed: !isSmall };
  // The fingerprint must say now whether any picture may go on black, and a large set is not read whole.
  if (!isSmall && ground.mayBeBlack) {
    const probes = probesOf(listed).flatMap((entry) => [entry, ...partnersOf(entry)]);
    ground.mayBeBlack = (await firstTransparent(probes, decoding, signal)) !== undefined;
  }
  const shape = options.shape ?? (await guessShape(listed, decoding, signal));
  const skipped: SkippedImage[] = [];
  const skip = ({ path, reason }: SkippedImage): void => {
    skipped.push({ path, reason });
    onSkip({ path, reason });
  };
  const conditionShapes = new Map<string, ImageShape>();
  for (const [name, images] of conditions)
    conditionShapes.set(name, options.conditionShape?.[name] ?? (await images.guessShape(shape, signal)));
  const sampleBytes = [shape, ...conditionShapes.values()].reduce((sum, each) => sum + sizeOf(each), 0);
  const room = Math.floor(cacheBytes / sampleBytes);
  const onUnreadable = ({ file }: ImageSource, error: SkippedImage): void => {
    tree.expectIntact(file);
    skip(error);
  };
  const caches = [
    new ImageCache((source) => readFitted(source, decoding, shape), room, onUnreadable),
    ...[...conditions].map(([name, images]) =>
      images.cache(conditionShapes.get(name) as ImageShape, shape, room, skip),
    ),
  ];
  /** The pixels of an image and then of each of its conditions, if all can be read. */
  const readEntry = async (entry: ImageEntry): Promise<Uint8Array[] | undefined> => {
    const parts: Uint8Array[] = [];
    for (const cache of caches) {
      const pixels = await cache.pixels(entry);
      if (!pixels) return undefined;
      parts.push(pixels);
    }
    return parts;
  };
  const unreadable = (): InputError =>
    new InputError(
      `None of the ${listed.length} image files in ${tree.path} can be read${conditions.size > 0 ? ' with its condition' : ''}.`,
    );

  const entries = isSmall ? await readableAmong(listed, readEntry, options) : listed;
  if (entries.length === 0) throw unreadable();
  const names = entries.flatMap(({ className }) => className ?? []);
  const { labels, classNames } = listing.tables
    ? await classesOf(names, listing.tables.classList, findings)
    : classesOfFolders(names);
  const captions = options.captions ? entries.map((entry) => entry.captions as string[]) : undefined;
  signal?.throwIfAborted();

  /** An unreadable file's place goes to the next readable one, so every run sees the same stream. */
  const sampleAt = async (index: number): Promise<{ parts: Uint8Array[]; place: number }> => {
    for (let offset = 0; offset < entries.length; offset++) {
      const place = (index + offset) % entries.length;
      const parts = await readEntry(entries[place]);
      if (parts) return { parts, place };
    }
    throw unreadable();
  };

  return {
    size: entries.length,
    shape,
    numClasses: classNames.length,
    classNames: classNames.length > 0 ? classNames : undefined,
    ...(conditions.size > 0 && {
      condition: Object.fromEntries(conditionShapes),
      ownConditionShape: async (name = 'image') => conditions.get(name)?.guessShape(shape),
    }),
    ...(captions && {
      captions: captions.map(([first]) => first),
      allCaptions: captions.some(({ length }) => length > 1) ? captions : undefined,
      names: entries.map(({ name }) => name),
    }),
    ...(listing.hasUnreadCaptions && { hasUnreadCaptions: true }),
    // It is that of version 0.1 just where the samples are.
    fingerprint: fingerprintOf(
      String(entries.map(({ name, file }) => `${name}:${file.size}`)),
      String((isSmall ? entries : spread(entries, PROBES)).map(({ file }) => checksums.get(file) ?? '')),
      listing.tables ? `labels ${labels}` : '',
      isReadAnew && !options.files ? `ranges ${[...ranges]}` : '',
      ...[...conditions.values()].map((images) => images.fingerprint(entries)),
      captions?.map((own) => own.join('\t')).join('\n') ?? '',
      (isSmall ? ground.wasBlack : ground.mayBeBlack) && !options.files ? 'black ground' : '',
    ),
    skipped,
    async read(indices, keys) {
      checkIndices(indices, entries.length);
      const samples = await Promise.all(indices.map(sampleAt));
      const scaled = (part: number, own: ImageShape): { values: Float32Array; shape: number[] } => {
        const values = new Float32Array(samples.length * sizeOf(own));
        for (const [row, { parts }] of samples.entries()) scaleBytes(parts[part], values, row * sizeOf(own));
        return { values, shape: [samples.length, ...own] };
      };
      return {
        values: scaled(0, shape).values,
        labels: classNames.length > 0 ? samples.map(({ place }) => labels[place]) : undefined,
        ...(captions && {
          captions: samples.map(({ place }, row) => captionOf(captions[place], keys?.[row])),
        }),
        ...(conditions.size > 0 && {
          condition: Object.fromEntries(
            [...conditionShapes].map(([name, own], index) => [name, scaled(1 + index, own)]),
          ),
        }),
      };
    },
    dispose() {
      for (const cache of caches) cache.dispose();
    },
  };
}

/** The images of a folder or an archive, as they are read today. */
export async function imagesOf(
  tree: FileTree,
  options: ReadingOptions,
  findings: Findings,
): Promise<ImageFolder> {
  const classes = wantsClasses(options);
  if (options.files && options.captions) throw new InputError('files cannot be given with captions.');
  const listing = options.files
    ? listNamedImages(tree, options)
    : await listTrainingImages(tree, { ...options, classes }, findings);
  return datasetOf(tree, listing, options, findings);
}

export async function imagesOfFolder(
  folder: string,
  options: ReadingOptions,
  findings: Findings,
): Promise<ImageFolder> {
  const tree = asSeenWith(options, folderTree(folder));
  const today = imagesOf(tree, options, findings);
  // Version 0.1 read no pairs or captions.
  if (options.condition || options.conditionShape || options.captions || options.earlier) return today;
  // It took other runs' pictures for data. Those of the run itself, now locked, were not there yet.
  const locked = tree.runs.filter(({ isLocked }) => isLocked);
  const exclusions = [tree.runs, ...(locked.length < tree.runs.length ? [locked] : [])];
  // These may be read after the call has returned, when its signal and progress are over.
  const later = { ...options, signal: undefined, onProgress: undefined };
  return orEarlierReadings(
    today,
    exclusions.map((runs) => ({
      read: async () =>
        datasetOf(tree, listLegacyImages(tree, wantsClasses(options), runs), later, new Findings(), true),
    })),
  );
}

/** The images below a folder, in name order. Their classes come from a table, or else from the sub-folders. */
export async function imageFolder(folder: string, options: ImageFolderOptions = {}): Promise<ImageFolder> {
  parseOptions(pathField, folder, 'The folder');
  const parsed = parseOptions(imageFolderSchema, options);
  parsed.signal?.throwIfAborted();
  return openWithEarlierReadings(parsed, (reading, findings) => imagesOfFolder(folder, reading, findings));
}

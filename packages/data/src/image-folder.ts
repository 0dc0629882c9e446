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
import { readFitted } from './image-file.js';
import { type ImageEntry, type Listing, listLegacyImages, listTrainingImages } from './image-paths.js';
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

interface Decoded {
  pixels: Uint8Array;
  condition?: Uint8Array;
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
  if (options.conditionShape && !options.condition)
    throw new InputError('conditionShape has no effect without condition, the folder of input images.');
  if (options.captionLines && !options.captions && !options.earlier)
    throw new InputError('captionLines has no effect without captions: true.');
  const ground = { mayBeBlack: !isLegacy && !options.earlier, wasBlack: false };
  const all = isLegacy ? listing.entries : await withPages(listing.entries, signal);
  const conditions = options.condition
    ? await ConditionImages.open(options.condition, all, { findings, ground }, options)
    : undefined;
  const listed = conditions ? all.filter((entry) => conditions.files.has(entry)) : all;
  const { checksums, ranges, isReadAnew } = await survey(listed, isLegacy, signal);
  const isSmall = isSmallSet(listed);
  const decoding = { findings, ground, ranges, isLegacy, isStreamed: !isSmall };
  // The fingerprint must say now whether any picture may go on black, and a large set is not read whole.
  if (!isSmall && ground.mayBeBlack) {
    const probes = probesOf(listed).flatMap((entry) => [entry, conditions?.files.get(entry) ?? []].flat());
    ground.mayBeBlack = (await firstTransparent(probes, decoding, signal)) !== undefined;
  }
  const shape = options.shape ?? (await guessShape(listed, decoding, signal));
  const skipped: SkippedImage[] = [];
  const skip = ({ path, reason }: SkippedImage): void => {
    skipped.push({ path, reason });
    onSkip({ path, reason });
  };
  const conditionShape =
    conditions && (options.conditionShape ?? (await conditions.guessShape(shape, signal)));
  const length = sizeOf(shape);
  const conditionLength = conditionShape ? sizeOf(conditionShape) : 0;
  const share = (part: number): number => cacheBytes * (part / (length + conditionLength));
  const cache = new ImageCache(
    shape,
    (source) => readFitted(source, decoding, shape),
    share(length),
    ({ file }, error) => {
      tree.expectIntact(file);
      skip(error);
    },
  );
  const conditionCache =
    conditionShape && conditions.cache(conditionShape, shape, share(conditionLength), skip);
  const readEntry = async (entry: ImageEntry): Promise<Decoded | undefined> => {
    const pixels = await cache.pixels(entry);
    if (!pixels || !conditionCache) return pixels && { pixels };
    const condition = await conditionCache.pixels(entry);
    return condition && { pixels, condition };
  };
  const unreadable = (): InputError =>
    new InputError(
      `None of the ${listed.length} image files in ${tree.path} can be read${conditions ? ' with its condition' : ''}.`,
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
  const sampleAt = async (index: number): Promise<Decoded & { place: number }> => {
    for (let offset = 0; offset < entries.length; offset++) {
      const place = (index + offset) % entries.length;
      const decoded = await readEntry(entries[place]);
      if (decoded) return { ...decoded, place };
    }
    throw unreadable();
  };

  return {
    size: entries.length,
    shape,
    numClasses: classNames.length,
    classNames: classNames.length > 0 ? classNames : undefined,
    ...(conditionShape && { condition: { image: conditionShape } }),
    ...(captions && {
      captions: captions.map(([first]) => first),
      allCaptions: captions.some(({ length }) => length > 1) ? captions : undefined,
      names: entries.map(({ name }) => name),
    }),
    ...(conditions && { ownConditionShape: () => conditions.guessShape(shape) }),
    ...(listing.hasUnreadCaptions && { hasUnreadCaptions: true }),
    // It is that of version 0.1 just where the samples are.
    fingerprint: fingerprintOf(
      String(entries.map(({ name, file }) => `${name}:${file.size}`)),
      String((isSmall ? entries : spread(entries, PROBES)).map(({ file }) => checksums.get(file) ?? '')),
      listing.tables ? `labels ${labels}` : '',
      isReadAnew ? `ranges ${[...ranges]}` : '',
      conditions?.fingerprint(entries) ?? '',
      captions?.map((own) => own.join('\t')).join('\n') ?? '',
      (isSmall ? ground.wasBlack : ground.mayBeBlack) ? 'black ground' : '',
    ),
    skipped,
    async read(indices, keys) {
      checkIndices(indices, entries.length);
      const samples = await Promise.all(indices.map(sampleAt));
      const scaled = (part: keyof Decoded, each: number): Float32Array => {
        const values = new Float32Array(samples.length * each);
        for (const [row, sample] of samples.entries())
          scaleBytes(sample[part] as Uint8Array, values, row * each);
        return values;
      };
      return {
        values: scaled('pixels', length),
        labels: classNames.length > 0 ? samples.map(({ place }) => labels[place]) : undefined,
        ...(captions && {
          captions: samples.map(({ place }, row) => captionOf(captions[place], keys?.[row])),
        }),
        ...(conditionShape && {
          condition: {
            image: {
              values: scaled('condition', conditionLength),
              shape: [samples.length, ...conditionShape],
            },
          },
        }),
      };
    },
    dispose() {
      cache.dispose();
      conditionCache?.dispose();
    },
  };
}

/** The images of a folder or an archive, as they are read today. */
export async function imagesOf(
  tree: FileTree,
  options: ReadingOptions,
  findings: Findings,
): Promise<ImageFolder> {
  return datasetOf(
    tree,
    await listTrainingImages(tree, { ...options, classes: wantsClasses(options) }, findings),
    options,
    findings,
  );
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

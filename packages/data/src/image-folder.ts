import { fields, InputError, parseOptions, section } from '@langevin/config';
import * as z from 'zod';
import { classesOf } from './class-names.js';
import { ConditionImages } from './condition-images.js';
import { checkIndices, type Dataset, fingerprintOf, scaleBytes, sizeOf } from './dataset.js';
import { withEarlierReadings } from './earlier-readings.js';
import { type FileTree, folderTree } from './file-tree.js';
import { Findings, type Warn, withFindings } from './findings.js';
import { guessShape } from './guess-shape.js';
import { ImageCache } from './image-cache.js';
import { readFitted } from './image-file.js';
import { type ImageEntry, type Listing, listLegacyImages, listTrainingImages } from './image-paths.js';
import { imageShapeField } from './pixels.js';
import { isSmallSet, PROBES, spread, survey, withPages } from './survey.js';

export interface SkippedImage {
  path: string;
  reason: string;
}

export interface ImageFolderOptions {
  /** [height, width, 1, 3 or 4]. By default the images' own size if they share one up to 128, and else up to 64×64. */
  shape?: readonly number[];
  /** `false` takes all images as one set with no labels. By default it is `true` unless there are `captions`. */
  classes?: boolean;
  /** Reads a caption for each image, from a metadata table or a .txt beside it. An image with none is named and left out. */
  captions?: boolean;
  /** A folder with an input image for each image, paired by file stem. A file without its partner is named and left out. */
  condition?: string;
  /** By default the conditions' own size and channels, cropped and shrunk as their partners are. */
  conditionShape?: readonly number[];
  /** The most decoded bytes to keep, by default 512 MiB. With 0 every read decodes its files. */
  cacheBytes?: number;
  /** Called once for each file that cannot be read. By default it warns on the console. */
  onSkip?: (image: SkippedImage) => void;
  /** Called with a line for each kind of thing that is left out or guessed. By default it warns on the console. */
  onWarning?: (message: string) => void;
  signal?: AbortSignal;
  /** For the check of a small set's files. */
  onProgress?: (progress: { step: number; steps: number }) => void;
}

export interface ImageFolder extends Dataset {
  /** Complete at once for a small set. A large one finds them as it is read. */
  readonly skipped: readonly SkippedImage[];
}

export const imageFolderSchema = section({
  shape: imageShapeField,
  classes: z.boolean().optional(),
  captions: z.boolean().default(false),
  condition: z.string().min(1).optional(),
  conditionShape: imageShapeField,
  cacheBytes: z
    .number()
    .min(0)
    .default(2 ** 29),
  onSkip: fields.callback<(image: SkippedImage) => void>(),
  onWarning: fields.callback<Warn>(),
  signal: fields.signal,
  onProgress: fields.callback<(progress: { step: number; steps: number }) => void>(),
});

export type ReadingOptions = z.output<typeof imageFolderSchema>;

export const wantsClasses = ({ classes, captions }: ReadingOptions): boolean => classes ?? !captions;

interface Decoded {
  pixels: Uint8Array;
  condition?: Uint8Array;
}

const FILES_AT_ONCE = 16;

const warnOfSkip = ({ path, reason }: SkippedImage): void => console.warn(`Skipped ${path}: ${reason}.`);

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
  const all = isLegacy ? listing.entries : await withPages(listing.entries, signal);
  const conditions = options.condition
    ? await ConditionImages.open(options.condition, all, findings, signal)
    : undefined;
  const listed = conditions ? all.filter((entry) => conditions.files.has(entry)) : all;
  const { checksums, ranges, isReadAnew } = await survey(listed, isLegacy, signal);
  const isSmall = isSmallSet(listed);
  const decoding = { findings, ranges, isLegacy, isStreamed: !isSmall };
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
  const captions = options.captions ? entries.map(({ caption }) => caption as string) : undefined;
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
    ...(captions && { captions, names: entries.map(({ name }) => name) }),
    ...(listing.hasUnreadCaptions && { hasUnreadCaptions: true }),
    // It is that of version 0.1 just where the samples are.
    fingerprint: fingerprintOf(
      String(entries.map(({ name, file }) => `${name}:${file.size}`)),
      String((isSmall ? entries : spread(entries, PROBES)).map(({ file }) => checksums.get(file) ?? '')),
      listing.tables ? `labels ${labels}` : '',
      isReadAnew ? `ranges ${[...ranges]}` : '',
      conditions?.fingerprint(entries) ?? '',
      captions?.join('\n') ?? '',
    ),
    skipped,
    async read(indices) {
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
        ...(captions && { captions: samples.map(({ place }) => captions[place]) }),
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
    await listTrainingImages(tree, { ...options, classes: wantsClasses(options) }, findings, options.signal),
    options,
    findings,
  );
}

export async function imagesOfFolder(
  folder: string,
  given: ReadingOptions,
  findings: Findings,
): Promise<ImageFolder> {
  const tree = folderTree(folder);
  // No earlier version read pairs or captions.
  if (given.condition || given.conditionShape || given.captions) return imagesOf(tree, given, findings);
  const named = new Set<string>();
  const onSkip = (image: SkippedImage): void => {
    if (!named.has(image.path)) (given.onSkip ?? warnOfSkip)(image);
    named.add(image.path);
  };
  const options = { ...given, onSkip };
  // Version 0.1 took other runs' pictures for data. Those of the run itself, now locked, were not there yet.
  const locked = tree.runs.filter(({ isLocked }) => isLocked);
  const exclusions = [tree.runs, ...(locked.length < tree.runs.length ? [locked] : [])];
  // These may be read after the call has returned, when its signal and progress are over.
  const later = { ...options, signal: undefined, onProgress: undefined };
  const earlier = exclusions.map(
    (runs) => async () =>
      datasetOf(tree, listLegacyImages(tree, wantsClasses(options), runs), later, new Findings(), true),
  );
  try {
    return withEarlierReadings(await imagesOf(tree, options, findings), earlier);
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    // What version 0.1 could open still opens.
    const dataset = await earlier[0]().catch(() => Promise.reject(error));
    findings.clear();
    findings.say(
      `${error.message} For now it is read as version 0.1 read it: each top folder is a class, and PPM files are left out.`,
    );
    return dataset;
  }
}

/** The images below a folder, in name order. Their classes come from a table, or else from the sub-folders. */
export async function imageFolder(folder: string, options: ImageFolderOptions = {}): Promise<ImageFolder> {
  const parsed = parseOptions(imageFolderSchema, options);
  parsed.signal?.throwIfAborted();
  return withFindings(parsed.onWarning, (findings) => imagesOfFolder(folder, parsed, findings));
}

import { readFileSync } from 'node:fs';
import { fields, InputError, parseOptions, section } from '@langevin/config';
import * as z from 'zod';
import { checkIndices, type Dataset, fingerprintOf, scaleBytes, sizeOf } from './dataset.js';
import { guessShape, spread } from './guess-shape.js';
import { readFitted, UnreadableImage } from './image-file.js';
import { type ImageEntry, listImages, targetOf } from './image-paths.js';
import { type ImageShape, imageShapeField } from './pixels.js';

export interface SkippedImage {
  path: string;
  reason: string;
}

export interface ImageFolderOptions {
  /** [height, width, 1 or 3]. By default the images' own size if they share one up to 128, and else up to 64×64. */
  shape?: readonly number[];
  /** `false` takes all images as one set with no labels. */
  classes?: boolean;
  /** The most decoded bytes to keep, by default 512 MiB. With 0 every read decodes its files. */
  cacheBytes?: number;
  /** Called once for each file that cannot be read. By default it warns on the console. */
  onSkip?: (image: SkippedImage) => void;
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
  classes: z.boolean().default(true),
  cacheBytes: z
    .number()
    .min(0)
    .default(2 ** 29),
  onSkip: fields.callback<(image: SkippedImage) => void>(),
  signal: fields.signal,
  onProgress: fields.callback<(progress: { step: number; steps: number }) => void>(),
});

/** A set within both is read whole at the start. A larger one streams. */
const SMALL_SET = { files: 5000, bytes: 2 ** 28 };
const FILES_AT_ONCE = 16;
const FINGERPRINTED_FILES = 64;

/** Decodes files, and remembers the pixels while there is room and the failures always. */
class Decoder {
  readonly skipped: SkippedImage[] = [];
  readonly #known = new Map<string, Promise<Uint8Array | undefined>>();
  #room: number;

  constructor(
    readonly shape: ImageShape,
    cacheBytes: number,
    readonly onSkip: (image: SkippedImage) => void,
  ) {
    this.#room = Math.floor(cacheBytes / sizeOf(shape));
  }

  pixels(path: string): Promise<Uint8Array | undefined> {
    const decoding = this.#known.get(path) ?? this.#decode(path);
    this.#known.set(path, decoding);
    return decoding;
  }

  dispose(): void {
    this.#known.clear();
    this.#room = 0;
  }

  async #decode(path: string): Promise<Uint8Array | undefined> {
    try {
      const pixels = await readFitted(path, this.shape);
      if (this.#room-- <= 0) this.#known.delete(path);
      return pixels;
    } catch (error) {
      if (!(error instanceof UnreadableImage)) throw error;
      const image = { path, reason: error.reason };
      this.skipped.push(image);
      this.onSkip(image);
      return undefined;
    }
  }
}

function contentsOf({ path }: ImageEntry): string {
  try {
    return fingerprintOf(readFileSync(path));
  } catch {
    return '';
  }
}

/** The images below a folder, in name order. Its sub-folders are the classes. */
export async function imageFolder(folder: string, options: ImageFolderOptions = {}): Promise<ImageFolder> {
  const { classes, cacheBytes, signal, onProgress, ...given } = parseOptions(imageFolderSchema, options);
  const { onSkip = ({ path, reason }: SkippedImage): void => console.warn(`Skipped ${path}: ${reason}.`) } =
    given;
  const listed = listImages(folder, classes).map((entry) => ({
    ...entry,
    bytes: targetOf(entry.path)?.size ?? 0,
  }));
  const shape = given.shape ?? (await guessShape(listed.map(({ path }) => path)));
  const decoder = new Decoder(shape, cacheBytes, onSkip);
  const unreadable = (): InputError =>
    new InputError(`None of the ${listed.length} image files in ${folder} can be read.`);

  const isSmall =
    listed.length <= SMALL_SET.files &&
    listed.reduce((total, { bytes }) => total + bytes, 0) <= SMALL_SET.bytes;
  const entries = isSmall ? [] : listed;
  for (let first = 0; isSmall && first < listed.length; first += FILES_AT_ONCE) {
    signal?.throwIfAborted();
    const group = listed.slice(first, first + FILES_AT_ONCE);
    const decoded = await Promise.all(group.map(({ path }) => decoder.pixels(path)));
    entries.push(...group.filter((_, index) => decoded[index]));
    onProgress?.({ step: first + group.length, steps: listed.length });
  }
  if (entries.length === 0) throw unreadable();

  const classNames = [...new Set(entries.flatMap(({ className }) => className ?? []))];
  const labelOf = new Map<string | undefined, number>(classNames.map((name, label) => [name, label]));
  const length = sizeOf(shape);
  /** An unreadable file's place goes to the next readable one, so every run sees the same stream. */
  const sampleAt = async (index: number): Promise<{ pixels: Uint8Array; label: number }> => {
    for (let offset = 0; offset < entries.length; offset++) {
      const { path, className } = entries[(index + offset) % entries.length];
      const pixels = await decoder.pixels(path);
      if (pixels) return { pixels, label: labelOf.get(className) as number };
    }
    throw unreadable();
  };

  return {
    size: entries.length,
    shape,
    numClasses: classNames.length,
    classNames: classNames.length > 0 ? classNames : undefined,
    fingerprint: fingerprintOf(
      ...[
        entries.map(({ name, bytes }) => `${name}:${bytes}`),
        (isSmall ? entries : spread(entries, FINGERPRINTED_FILES)).map(contentsOf),
      ].map(String),
    ),
    skipped: decoder.skipped,
    async read(indices) {
      checkIndices(indices, entries.length);
      const samples = await Promise.all(indices.map(sampleAt));
      const values = new Float32Array(indices.length * length);
      for (const [row, { pixels }] of samples.entries()) scaleBytes(pixels, values, row * length);
      return { values, labels: classNames.length > 0 ? samples.map(({ label }) => label) : undefined };
    },
    dispose: () => decoder.dispose(),
  };
}

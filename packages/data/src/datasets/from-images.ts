import { yieldToEventLoop } from '@langevin/backend';
import { fields, InputError, parseOptions, section } from '@langevin/config';
import * as z from 'zod';
import { withCaptions } from '../captions/captions.js';
import { fitPicture, imageShapeField, MAX_PIXELS, type Picture, roomFor } from '../images/pixels.js';
import { type Dataset, inMemory, sizeOf } from './dataset.js';

export interface BrowserImageOptions {
  /** [height, width, 1, 3 or 4]. With 4, transparency is kept, and otherwise laid on white, or on black if the picture is white. */
  shape: readonly number[];
  /** One for each image. */
  labels?: readonly number[];
  classNames?: readonly string[];
  /** One for each image, for `encodeCaptions`. */
  captions?: readonly string[];
  /** Called for each image that cannot be decoded. By default it warns on the console. */
  onSkip?: (image: { index: number; name: string; reason: string }) => void;
  signal?: AbortSignal;
}

const schema = section({
  shape: imageShapeField.unwrap(),
  labels: z.array(z.int().min(0)).optional(),
  classNames: z.array(z.string()).optional(),
  captions: z.array(z.string()).optional(),
  onSkip: fields.callback<NonNullable<BrowserImageOptions['onSkip']>>(),
  signal: fields.signal,
});

const warn = ({ name, reason }: { name: string; reason: string }): void =>
  console.warn(`Skipped ${name}: ${reason}`);

function pictureOf({ data, height, width }: ImageData): Picture {
  return { data: Uint8Array.from(data), height, width, channels: 4 };
}

/** The formats that every browser decodes. */
const COMMON_TYPES = /^image\/(png|jpeg|gif|webp|bmp)$/;

/** A browser says only that it could not decode a file. */
function whyUndecodable({ size, type }: Blob): string {
  if (size === 0) return 'it is empty';
  if (!type.startsWith('image/')) return 'it is in no picture format that this browser reads';
  const format = type.replace(/^image\/(x-)?|\+xml$/g, '').toUpperCase();
  return COMMON_TYPES.test(type)
    ? `it is damaged, too large, or no ${format} file`
    : `this browser cannot decode ${format} files into pixels. Save it as PNG or JPEG`;
}

async function pixelsOf(source: ImageBitmapSource): Promise<ImageData> {
  if ('data' in source) return source;
  const bitmap = await createImageBitmap(source).catch((error) => {
    throw source instanceof Blob && error.name === 'InvalidStateError'
      ? new Error(whyUndecodable(source))
      : error;
  });
  try {
    const { width, height } = bitmap;
    if (width * height > MAX_PIXELS) throw new Error(`it has more than the limit of ${MAX_PIXELS} pixels`);
    const context = new OffscreenCanvas(width, height).getContext('2d') as OffscreenCanvasRenderingContext2D;
    context.drawImage(bitmap, 0, 0);
    return context.getImageData(0, 0, width, height);
  } finally {
    bitmap.close();
  }
}

/** Files, blobs, image elements, canvases or `ImageData`, each resized to cover `shape` and cropped to the centre. */
export async function fromImages(
  images: Iterable<ImageBitmapSource>,
  options: BrowserImageOptions,
): Promise<Dataset> {
  const { shape, labels, classNames, captions, signal, onSkip = warn } = parseOptions(schema, options);
  if (typeof images !== 'object' || !images?.[Symbol.iterator])
    throw new InputError('fromImages takes a list of files, blobs, image elements, canvases or ImageData.');
  const sources = [...images];
  const [pixels, length] = [roomFor(sources.length, shape), sizeOf(shape)];
  for (const [name, list] of Object.entries({ labels, captions }))
    if (list && list.length !== sources.length)
      throw new InputError(`There are ${list.length} ${name} for ${sources.length} images.`);
  const kept: number[] = [];
  for (const [index, source] of sources.entries()) {
    await yieldToEventLoop(signal);
    try {
      pixels.set(fitPicture(pictureOf(await pixelsOf(source)), shape), kept.length * length);
      kept.push(index);
    } catch (error) {
      onSkip({ index, name: (source as File)?.name ?? `image ${index}`, reason: (error as Error).message });
    }
  }
  if (kept.length === 0) throw new InputError(`None of the ${sources.length} images can be read.`);
  const ofKept = <T>(list?: T[]): T[] | undefined => list && kept.map((index) => list[index]);
  const dataset = inMemory(pixels.subarray(0, kept.length * length), shape, {
    labels: ofKept(labels),
    classNames,
  });
  return withCaptions(dataset, ofKept(captions));
}

// Images and labels from NumPy arrays: the members of an .npz file, or .npy files side by side.
import { InputError } from '@langevin/config';
import { type DataFile, withoutExtension } from '../folders/file-tree.js';
import { transparencyLost, usualSize } from '../folders/guess-shape.js';
import { isText, type NpyArray, numberRows, openNpy, sampleTypeOf, textItems } from '../formats/npy.js';
import { LAID_ON_BLACK } from '../images/decode.js';
import {
  CHANNEL_COUNTS,
  fitPicture,
  hasTransparency,
  type ImageShape,
  MAX_PIXELS,
  roomFor,
  vanishesOnWhite,
} from '../images/pixels.js';
import {
  describeRange,
  extentOf,
  isMissing,
  NO_VALUES,
  type Raster,
  rangeFor,
  toBytes,
  union,
} from '../images/raster.js';
import { classesOf, isClassList, labelIn } from '../labels/class-names.js';
import type { Warnings } from '../warnings.js';
import { type Dataset, inMemory, sizeOf } from './dataset.js';
import type { ReadingOptions } from './reading-options.js';

const MAX_IMAGES = 2 ** 24;
const IMAGE_KEYS = /^(train(ing)?[_-]?)?(images?|imgs?|x|data|arr_0)([_-]?train(ing)?)?$/i;

export const isNpy = ({ name }: DataFile): boolean => /^[^/]*\.npy$/i.test(name);
const keyOf = ({ name }: DataFile): string => withoutExtension(name).toLowerCase();

/** The array of images: the only one, the one with a usual name, or the only one with three axes or more. */
async function chooseImages(arrays: readonly DataFile[], path: string): Promise<DataFile> {
  if (arrays.length === 1) return arrays[0];
  const named = arrays.filter((file) => IMAGE_KEYS.test(keyOf(file)));
  if (named.length === 1) return named[0];
  const stacks: DataFile[] = [];
  for (const file of arrays) {
    const array = await openNpy(file).catch(() => undefined);
    if (array && array.shape.length >= 3) stacks.push(file);
    if (stacks.length > 1) break;
  }
  if (stacks.length === 1) return stacks[0];
  throw new InputError(
    `It is not clear which array of ${path} holds the images: ${arrays.slice(0, 12).map(keyOf).join(', ') || 'it has none'}. Stack them in one array called "images".`,
  );
}

/** x_train goes with y_train, train_images with train_labels, and arr_0 with arr_1. */
function chooseLabels(arrays: readonly DataFile[], images: DataFile, isAlone: boolean): DataFile | undefined {
  const key = keyOf(images);
  const words = ['labels', 'label', 'y', 'targets', 'target', 'classes'];
  const keys = [
    ...words.map((word) => key.replace(/(?<![a-z])(images?|imgs?|x|data)(?![a-z])/, word)),
    key.replace('arr_0', 'arr_1'),
    ...(isAlone ? words : []),
  ];
  return keys.flatMap((name) => arrays.filter((file) => name !== key && keyOf(file) === name))[0];
}

interface Layout {
  count: number;
  shape: ImageShape;
  isChannelsFirst?: boolean;
}

function layoutOf(array: NpyArray, wanted: ImageShape | undefined, warnings: Warnings): Layout {
  const { file, shape } = array;
  const [count, a, b, c] = shape;
  const holds = `${file.path} holds ${shape.join('×') || 'one of its'} values`;
  if (isText(array)) throw new InputError(`${file.path} holds text, not images.`);
  if (shape.length === 4 && CHANNEL_COUNTS.includes(c)) return { count, shape: [a, b, c] };
  if (shape.length === 4 && CHANNEL_COUNTS.includes(a)) {
    warnings.add(`${holds}, which are read with the channels first.`);
    return { count, shape: [b, c, a], isChannelsFirst: true };
  }
  if (shape.length === 3 && CHANNEL_COUNTS.includes(b) && a > 4) {
    warnings.add(`${holds}, which are read as one image.`);
    return { count: 1, shape: [count, a, b] };
  }
  if (shape.length === 3) return { count, shape: [a, b, 1] };
  if (shape.length === 2 && wanted && sizeOf(wanted) === a) {
    warnings.add(`${holds}, and each row is read as ${wanted.join('×')}, with the channels last.`);
    return { count, shape: wanted };
  }
  throw new InputError(`${holds}, but images are [n, height, width] or [n, height, width, 1, 3 or 4].`);
}

async function* rastersOf(array: NpyArray, layout: Layout, signal?: AbortSignal): AsyncGenerator<Raster> {
  const [height, width, channels] = layout.shape;
  for await (const row of numberRows(array, layout.count)) {
    signal?.throwIfAborted();
    const values = layout.isChannelsFirst
      ? row.map((_, at) => row[(at % channels) * height * width + Math.floor(at / channels)])
      : row;
    yield { values, height, width, channels, type: sampleTypeOf(array) };
  }
}

/** One for each image, from numbers, names or one-hot rows. */
async function readLabels(file: DataFile, count: number): Promise<(string | undefined)[]> {
  const array = await openNpy(file);
  const { shape } = array;
  const isOneHot = shape.length === 2 && shape[0] === count && shape[1] > 1 && !isText(array);
  if (!isOneHot && sizeOf(shape) !== count)
    throw new InputError(`${file.path} holds ${shape.join('×')} labels, but there are ${count} images.`);
  const labels: (string | undefined)[] = [];
  try {
    if (isText(array)) for await (const text of textItems(array)) labels.push(labelIn(text));
    else {
      for await (const row of numberRows(array, count)) {
        const hot = row.indexOf(1);
        if (isOneHot && (hot < 0 || row.some((value, at) => at !== hot && value !== 0)))
          throw new Error(`row ${labels.length} is not one-hot`);
        labels.push(labelIn(isOneHot ? hot : row[0]));
      }
    }
  } catch (error) {
    if (error instanceof InputError) throw error;
    throw new InputError(
      `${file.path} does not hold classes: ${(error as Error).message}. Train without them (numClasses: 0).`,
    );
  }
  return labels;
}

/** Reads `chosen`, or else the likeliest array among `files`, with the labels that go with it. */
export async function numpyDataset(
  { path, files }: { path: string; files: readonly DataFile[] },
  chosen: DataFile | undefined,
  { shape: wanted, classes = true, signal }: ReadingOptions,
  warnings: Warnings,
): Promise<Dataset> {
  const arrays = files.filter(isNpy);
  const file = chosen ?? (await chooseImages(arrays, path));
  const labelFile = chooseLabels(arrays, file, !chosen);
  for (const other of chosen ? [] : arrays)
    if (other !== file && other !== labelFile) warnings.count(`Left out of ${path}`, 'array', keyOf(other));
  const array = await openNpy(file);
  const layout = layoutOf(array, wanted, warnings);
  const [height, width, channels] = layout.shape;
  if (layout.count > MAX_IMAGES || height * width > MAX_PIXELS)
    throw new InputError(
      `${file.path} is over the limit of ${MAX_IMAGES} images, or of ${MAX_PIXELS} pixels in one.`,
    );
  const shape = wanted ?? ([...usualSize([{ height, width }]), Math.min(3, channels)] as const);
  const pixels = roomFor(layout.count, shape);

  let names = classes && labelFile ? await readLabels(labelFile, layout.count) : undefined;
  if (names?.every((name) => name === undefined)) {
    warnings.add(`${labelFile?.path} gives no image a label.`);
    names = undefined;
  }
  const type = sampleTypeOf(array);
  let extent = NO_VALUES;
  if (type !== '8-bit')
    for await (const raster of rastersOf(array, layout, signal)) extent = union(extent, extentOf(raster));
  const range = rangeFor(type, extent);
  if (type !== '8-bit') warnings.add(`${describeRange(type, range)}: ${file.path}.`);
  if (extent[0] < range[0] || extent[1] > range[1])
    warnings.add(`Values of ${file.path} beyond black or white are clipped.`);

  let [index, kept, brightest] = [-1, 0, 0];
  for await (const raster of rastersOf(array, layout, signal)) {
    const name = `number ${++index}`;
    if (names && names[index] === undefined) {
      warnings.count(`Left out of ${file.path}, having no label`, 'image', name);
      continue;
    }
    if (type === 'float' && Array.prototype.some.call(raster.values, isMissing))
      warnings.count('Read with black for values that are missing or not finite', 'image', name);
    const picture = toBytes(raster, range);
    if (brightest < 16)
      brightest = Math.max(
        brightest,
        picture.data.reduce((a, b) => Math.max(a, b)),
      );
    if (shape[2] !== 4 && vanishesOnWhite(picture)) warnings.count(LAID_ON_BLACK, 'image', name);
    else if (!wanted && hasTransparency(picture)) warnings.add(transparencyLost(file.path, shape));
    pixels.set(fitPicture(picture, shape), kept++ * sizeOf(shape));
  }
  if (brightest < 16)
    warnings.add(`The images of ${file.path} are nearly black: no value is above ${brightest} of 255.`);
  const labelling =
    names &&
    (await classesOf(
      names.flatMap((name) => name ?? []),
      files.find(isClassList),
      warnings,
    ));
  return inMemory(pixels.subarray(0, kept * sizeOf(shape)), shape, labelling);
}

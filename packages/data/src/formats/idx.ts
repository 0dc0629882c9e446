// IDX, the format of MNIST: two zero bytes, a type, a rank, the sizes as big-endian words, then the values.

import { InputError, parseOptions, section } from '@langevin/config';
import * as z from 'zod';
import { bytesField } from '../arguments.js';
import { type Dataset, inMemory, sizeOf } from '../datasets/dataset.js';
import { CHANNEL_COUNTS, fitAll, type ImageShape, imageShapeField } from '../images/pixels.js';

const UNSIGNED_BYTE = 8;

export interface NamedBytes {
  /** Stands for the file in errors. */
  name: string;
  bytes: Uint8Array;
}

export function parseIdx({ name, bytes }: NamedBytes): { shape: number[]; data: Uint8Array } {
  const [first, second, type, rank] = bytes;
  if (bytes.length < 4 || first !== 0 || second !== 0 || rank < 1 || rank > 4)
    throw new InputError(`${name} is not an IDX file.`);
  if (type !== UNSIGNED_BYTE)
    throw new InputError(`${name} has IDX type ${type}. Only unsigned bytes, type 8, can be read.`);
  const start = 4 + 4 * rank;
  if (bytes.length < start) throw new InputError(`${name} is cut off inside its header.`);
  const header = new DataView(bytes.buffer, bytes.byteOffset);
  const shape = Array.from({ length: rank }, (_, axis) => header.getUint32(4 + 4 * axis));
  const [promised, held] = [sizeOf(shape), bytes.length - start];
  if (promised === 0) throw new InputError(`${name} is empty.`);
  if (promised !== held) {
    throw new InputError(
      `${name} is ${held < promised ? 'cut off' : 'damaged'}: its header promises ${shape.join('×')} bytes, but it has ${held}.`,
    );
  }
  return { shape, data: bytes.subarray(start) };
}

export interface BinaryOptions {
  /** By default the images' own. */
  shape?: readonly number[];
  classNames?: readonly string[];
}

export const binarySchema = section({ shape: imageShapeField, classNames: z.array(z.string()).optional() });

export function idxDataset(
  images: NamedBytes,
  labels: NamedBytes | undefined,
  options: BinaryOptions,
): Dataset {
  const { shape: wanted, classNames } = parseOptions(binarySchema, options);
  const { shape, data } = parseIdx(images);
  const [count, height, width, channels = 1] = shape;
  if (shape.length < 3 || !CHANNEL_COUNTS.includes(channels)) {
    throw new InputError(
      `${images.name} holds ${shape.join('×')} bytes, which are not grey, RGB or RGBA images.`,
    );
  }
  const classes = labels && parseIdx(labels);
  if (labels && String(classes?.shape) !== String(count)) {
    throw new InputError(
      `${labels.name} holds ${classes?.shape.join('×')} labels, but ${images.name} holds ${count} images.`,
    );
  }
  const length = height * width * channels;
  const target: ImageShape = wanted ?? [height, width, Math.min(3, channels)];
  const pixels = fitAll(count, target, (index) => ({
    data: data.subarray(index * length, (index + 1) * length),
    height,
    width,
    channels,
  }));
  return inMemory(pixels, target, { labels: classes?.data, classNames });
}

/** Images, and labels if given, from the bytes of uncompressed IDX files. */
export function fromIdx(images: Uint8Array, given: BinaryOptions & { labels?: Uint8Array } = {}): Dataset {
  parseOptions(bytesField, images, 'The image file');
  const { labels, ...options } = parseOptions(
    section({ ...binarySchema.shape, labels: bytesField.optional() }),
    given,
  );
  return idxDataset(
    { name: 'The image file', bytes: images },
    labels && { name: 'The label file', bytes: labels },
    options,
  );
}

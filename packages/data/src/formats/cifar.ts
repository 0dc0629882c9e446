// CIFAR-10's binary version: records of one label byte, then 32×32 bytes each of red, green and blue.

import { InputError, parseOptions } from '@langevin/config';
import * as z from 'zod';
import { bytesField } from '../arguments.js';
import { type Dataset, inMemory } from '../datasets/dataset.js';
import { fitAll } from '../images/pixels.js';
import { type BinaryOptions, binarySchema, type NamedBytes } from './idx.js';

const SIDE = 32;
const PLANE = SIDE * SIDE;
const RECORD = 1 + 3 * PLANE;
const CLASS_NAMES = [
  'airplane',
  'automobile',
  'bird',
  'cat',
  'deer',
  'dog',
  'frog',
  'horse',
  'ship',
  'truck',
];

function recordsOf({ name, bytes }: NamedBytes): Uint8Array[] {
  if (bytes.length === 0 || bytes.length % RECORD !== 0) {
    throw new InputError(
      `${name} is cut off or not CIFAR-10: its ${bytes.length} bytes are not whole records of ${RECORD}.`,
    );
  }
  return Array.from({ length: bytes.length / RECORD }, (_, index) => {
    const record = bytes.subarray(index * RECORD, (index + 1) * RECORD);
    if (record[0] >= CLASS_NAMES.length)
      throw new InputError(
        `${name} is damaged: image ${index} has label ${record[0]}, but CIFAR-10's end at 9.`,
      );
    return record;
  });
}

export function cifarDataset(files: readonly NamedBytes[], options: BinaryOptions): Dataset {
  const { shape = [SIDE, SIDE, 3], classNames = CLASS_NAMES } = parseOptions(binarySchema, options);
  const records = files.flatMap(recordsOf);
  const data = new Uint8Array(3 * PLANE);
  const pixels = fitAll(records.length, shape, (index) => {
    for (let at = 0; at < data.length; at++)
      data[at] = records[index][1 + (at % 3) * PLANE + Math.floor(at / 3)];
    return { data, height: SIDE, width: SIDE, channels: 3 };
  });
  return inMemory(pixels, shape, { labels: records.map((record) => record[0]), classNames });
}

/** Images and labels from the bytes of uncompressed CIFAR-10 batches. */
export function fromCifar(batches: readonly Uint8Array[], options: BinaryOptions = {}): Dataset {
  return cifarDataset(
    parseOptions(z.array(bytesField), batches, 'batches').map((bytes, index) => ({
      name: `Batch ${index + 1}`,
      bytes,
    })),
    options,
  );
}

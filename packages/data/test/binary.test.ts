import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { randomKey, uniformValues } from '@langevin/backend';
import { InputError } from '@langevin/config';
import { fromCifar, fromIdx, fromImages, holdOut } from '@langevin/data';
import { openDataset } from '@langevin/data/node';
import { expect, test } from 'vitest';
import { bytesOf, folderWith } from './scratch.js';

const idx = (shape, values) =>
  Uint8Array.from([0, 0, 8, shape.length, ...shape.flatMap((size) => [0, 0, 0, size]), ...values]);
const PIXELS = [0, 10, 20, 30, 40, 50, 60, 255];
const [IMAGES, LABELS] = [idx([2, 2, 2], PIXELS), idx([2], [1, 0])];
const cifar = (label) =>
  Uint8Array.from({ length: 3073 }, (_, at) => (at === 0 ? label : 10 + 100 * ((at - 1) >> 10)));

test.each([
  [{ 'train-images-idx3-ubyte': IMAGES, 'train-labels-idx1-ubyte': LABELS, 't10k-images-idx3-ubyte': '' }],
  [{ 'train-images-idx3-ubyte.gz': gzipSync(IMAGES), 'train-labels-idx1-ubyte.gz': LABELS }],
  [
    {
      't10k-images.idx3-ubyte': IMAGES,
      't10k-labels.idx1-ubyte': LABELS,
      'classes.txt': Buffer.from('\uFEFFa\r\nb\r\n', 'utf16le'),
    },
  ],
])('IDX folder %# reads', async (files) => {
  const data = await openDataset(folderWith(files));
  expect([data.shape, data.numClasses, await bytesOf(data)]).toEqual([
    [2, 2, 1],
    2,
    { bytes: PIXELS, labels: [1, 0] },
  ]);
});

test('CIFAR-10 reads from batches and from its archive, with the planes interleaved', async () => {
  const root = folderWith({
    'cifar-10-batches-bin/data_batch_1.bin': cifar(3),
    'cifar-10-batches-bin/data_batch_2.bin': cifar(9),
    'cifar-10-batches-bin/test_batch.bin': cifar(0),
  });
  execFileSync('tar', ['czf', 'cifar-10-binary.tar.gz', 'cifar-10-batches-bin'], { cwd: root });
  for (const path of [root, join(root, 'cifar-10-binary.tar.gz')]) {
    const data = await openDataset(path, { shape: [1, 1, 3] });
    expect([data.classNames[3], await bytesOf(data)]).toEqual([
      'cat',
      { bytes: [10, 110, 210, 10, 110, 210], labels: [3, 9] },
    ]);
  }
  const tar = execFileSync('tar', ['c', 'cifar-10-batches-bin'], { cwd: root });
  for (const contents of [tar.subarray(0, 600), tar.subarray(0, 5000), 'no archive', ''])
    await expect(openDataset(folderWith({ 'cifar-10.tar': contents }))).rejects.toThrow(InputError);
});

test('images are cropped to the centre, averaged when shrunk, and laid on white', async () => {
  expect((await bytesOf(fromIdx(idx([1, 1, 3], [1, 2, 3]), { shape: [1, 1, 3] }))).bytes).toEqual([2, 2, 2]);
  expect((await bytesOf(fromIdx(IMAGES, { shape: [1, 1, 1] }))).bytes).toEqual([15, 101]);
  const halfRed = { data: Uint8ClampedArray.of(255, 0, 0, 51), width: 1, height: 1 };
  expect((await bytesOf(await fromImages([halfRed], { shape: [1, 1, 3] }))).bytes).toEqual([255, 204, 204]);
});

test('holding out parts a set with nothing lost or shared', async () => {
  const { training, validation } = holdOut(fromIdx(idx([8, 1, 1], PIXELS)), 3);
  expect(
    [...(await bytesOf(training)).bytes, ...(await bytesOf(validation)).bytes].sort((a, b) => a - b),
  ).toEqual(PIXELS);
  expect(validation.size).toBe(3);
});

test('a file cut at any byte is refused', async () => {
  const zipped = gzipSync(IMAGES);
  for (let length = 0; length < IMAGES.length; length++)
    expect(() => fromIdx(IMAGES.subarray(0, length))).toThrow(InputError);
  for (let length = 0; length < 3073; length += 97)
    expect(() => fromCifar([cifar(1).subarray(0, length)])).toThrow('cut off');
  for (let length = 0; length < zipped.length; length++) {
    await expect(
      openDataset(folderWith({ 'images-idx3-ubyte.gz': zipped.subarray(0, length) })),
    ).rejects.toThrow(InputError);
  }
});

test('an altered header or label is refused, whatever size it claims', () => {
  for (let trial = 0; trial < 2000; trial++) {
    const [place, change] = uniformValues(randomKey(trial), 2);
    const alter = (bytes, header) =>
      bytes.map((byte, at) =>
        at === Math.floor(place * header) ? byte + 1 + Math.floor(change * 255) : byte,
      );
    expect(() => fromIdx(alter(IMAGES, 16))).toThrow(InputError);
    expect(() => fromIdx(IMAGES, { labels: alter(LABELS, 8) })).toThrow(InputError);
  }
  expect(() => fromCifar([cifar(10)])).toThrow('image 0 has label 10');
});

import { join } from 'node:path';
import { InputError } from '@langevin/config';
import { expect, test } from 'vitest';
import { folderWith } from './scratch.js';
import { COLOUR, dice, dot, fixture, npy, readAll, zip } from './writers.js';

const readFile = (name, contents, options) => readAll(join(folderWith({ [name]: contents }), name), options);

test.each([
  ['fortran.npy', undefined],
  ['channels-first.npy', undefined],
  ['default-keys.npz', ['1', '0']],
  ['names.npz', ['dög', 'cat']],
  ['keras.npz', ['1', '0']],
])('%s gives its images, and the classes %j', async (name, classes) => {
  const bytes = [...COLOUR, ...COLOUR.map((value) => 255 - value)];
  expect(await readFile(name, fixture(name))).toMatchObject({ bytes, classes });
});

test('any array of images reads as written, with the labels beside it', async () => {
  const types = [
    ['|u1', Uint8Array, 1],
    ['<u2', Uint16Array, 257],
    ['<i4', Int32Array, 1],
    ['<f4', Float32Array, 1 / 255],
    ['<f8', Float64Array, 1],
  ];
  for (let seed = 0; seed < 30; seed++) {
    const roll = dice(seed);
    const [descr, Type, scale] = types[seed % types.length];
    // Some are longer than a chunk of the stream.
    const shape = [1 + roll(4), 5 + roll(60), 5 + roll(60), ...[[], [1], [3]][roll(3)]];
    const bytes = Array.from(
      { length: shape.reduce((a, b) => a * b) },
      (_, at) => (255 + 7 * at + (at >> 8)) % 256,
    );
    const labels = Int32Array.from({ length: shape[0] }, () => roll(12));
    const files = {
      'images.npy': npy(
        descr,
        shape,
        Type.from(bytes, (byte) => byte * scale),
      ),
      'labels.npy': npy('<i4', [shape[0]], labels),
    };
    const root = folderWith(seed % 2 ? files : { 'a.npz': zip(files) });
    const read = await readAll(seed % 4 === 1 ? join(root, 'images.npy') : root);
    expect([String(read.bytes), read.classes]).toEqual([String(bytes), [...labels].map(String)]);
  }
});

test.each(
  [
    ['a.npy', fixture('pickle.npy'), 'pickles are never opened'],
    ['a.npy', npy('|u1', [1e9, 1e6, 1e6], Uint8Array.of(1)), 'its header promises'],
    ['a.npy', npy('|u1', [0, 8, 8], Uint8Array.of()), 'is empty'],
    ['a.npy', npy('|u1', [1, 2], Uint8Array.of(1, 2)), 'images are [n, height, width]'],
    [
      'a.npz',
      zip({ 'x.npy': fixture('fortran.npy'), 'y.npy': npy('|u1', [1], Uint8Array.of(1)) }),
      '1 labels, but there are 2',
    ],
    [
      'a.npz',
      zip({ 'a.npy': fixture('fortran.npy'), 'b.npy': fixture('fortran.npy') }),
      'not clear which array',
    ],
    ['a.zip', zip({ 'a.pgm': dot(1) }, { claimedSize: 2 ** 31 + 1 }), 'unpacks to more than the limit'],
    ['a.zip', zip({ 'a.pgm': dot(1) + ' '.repeat(1e6) }, { claimedSize: 13 }), 'None of the 1 image files'],
    ['a.zip', zip({ 'a.txt': '' }), 'holds no images'],
    ['a.zip', 'no archive', 'not a zip archive'],
  ].map(([name, contents, reason]) => ({ name, contents, reason })),
)('$name is refused with "$reason"', async ({ name, contents, reason }) => {
  await expect(readFile(name, contents)).rejects.toThrow(reason);
});

test('a zip has the order of its folder, whatever its separators', async () => {
  const files = { 'cat b/a.pgm': dot(2), 'cat\\b.pgm': dot(1), '../cat/a.pgm': dot(0), 'README.md': '' };
  expect(await readFile('a.zip', zip(files))).toMatchObject({
    bytes: [0, 1, 2],
    classes: ['cat', 'cat', 'cat b'],
  });
});

test('a damaged archive or array is refused, or gives only right images', async () => {
  const stack = npy('|u1', [2, 1, 2], Uint8Array.of(10, 10, 20, 20));
  const originals = [
    ['a.zip', zip({ 'a.pgm': dot(10), 'b.pgm': dot(20) }, { deflate: false })],
    ['a.zip', zip({ 'a.pgm': dot(10), 'b.pgm': dot(20) })],
    ['a.npz', zip({ 'images.npy': stack }, { deflate: false })],
    ['a.npy', stack, stack.length - 4],
  ];
  let refused = 0;
  for (let seed = 0; seed < 400; seed++) {
    const [roll, [name, original, checked = original.length]] = [dice(seed), originals[seed % 4]];
    const bytes = Buffer.from(original);
    bytes[roll(checked)] ^= 1 + roll(255);
    const file = roll(8) ? bytes : original.subarray(0, roll(original.length));
    const read = await readFile(name, file, { shape: [1, 1, 1] }).catch((error) => error);
    if (read instanceof InputError) refused++;
    else expect([[10, 20], [20, 10], [10], [20]], read.stack).toContainEqual(read.bytes);
  }
  expect(refused).toBeGreaterThan(100);
});

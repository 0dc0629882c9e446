import { join } from 'node:path';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { fromImages, fromTensors, imageGrid } from '@langevin/data';
import { encodePng, readImage } from '@langevin/data/node';
import * as tf from '@tensorflow/tfjs-core';
import sharp from 'sharp';
import { beforeAll, expect, test } from 'vitest';
import { bytesOf, folderWith } from './scratch.js';
import { COLOUR, dice, dot, fixture, GREY, readAll, words } from './writers.js';

beforeAll(() => useBackend(wasm({ threads: 1 })));

const readFiles = (files, options) => readAll(folderWith(files), options);
const png16 = (...values) =>
  sharp(Uint16Array.from(values), { raw: { height: 1, width: values.length, channels: 1 } })
    .toColourspace('grey16')
    .png()
    .toBuffer();
const bmp = (header, palette, rows) =>
  Buffer.concat([
    Buffer.from('BM'),
    words(4, 0, 0, 14 + header.length + palette.length),
    header,
    Buffer.from(palette),
    rows,
  ]);

test.each([
  ['float32.tif', '0 as black and 1 as white'],
  ['float32-255.tif', '0 as black and 255 as white'],
  ['float16.tif', '0 as black and 1 as white'],
  ['float64-signed.tif', '-1 as black and 1 as white'],
  ['float32-big-endian.tif', '-10 as black and 30 as white'],
  ['float32-turned.tif', 'float'],
  ['float32-tiled.tif', 'float'],
  ['float32-lzw.tif', 'float'],
  ['int16.tif', '-1000 as black and 1000 as white'],
  ['int16-big-endian.tif', '-1000 as black and 1000 as white'],
  ['int32.tif', '-5 as black'],
  ['12-bit.tif', '4095 as white'],
  ['12-bit.pgm', '4095 as white'],
  ['10-bit.png', '1023 as white'],
  ['rgb-float.tif', '1 as white'],
  ['rgb-4-bands.tif', 'without the bands'],
  ['rgb-6-planes.tif', 'without the bands'],
  ['rgb.ppm', ''],
])('%s gives its picture, and says "%s"', async (name, words) => {
  const isColour = name.startsWith('rgb');
  expect(await readFiles({ [name]: fixture(name) })).toMatchObject({
    shape: [2, 3, isColour ? 3 : 1],
    bytes: isColour ? COLOUR : GREY,
    said: words && expect.stringContaining(words),
  });
});

test('each page of a TIFF is an image, and a thumbnail is not', async () => {
  const root = folderWith({ 'a.tif': fixture('pages.tif') });
  expect((await readAll(root)).bytes).toEqual([...GREY, ...GREY.toReversed()]);
  const said = [];
  await readImage(join(root, 'a.tif'), { onWarning: (message) => said.push(message) });
  expect(said).toEqual([expect.stringContaining('first of several pages')]);
});

test('the range belongs to the set, so a dark image stays dark', async () => {
  const dark = await png16(0, 819);
  expect((await readFiles({ 'a.png': dark, 'b.png': await png16(0, 4095) })).bytes).toEqual([0, 51, 0, 255]);
  expect(await readFiles({ 'a.png': dark, 'b.png': await png16(0, 65535) })).toMatchObject({
    bytes: [0, 3, 0, 255],
    said: expect.stringMatching(/Nearly black.*a\.png/),
  });
  const both = await readFiles({ 'a.tif': fixture('float32.tif'), 'b.tif': fixture('float32-255.tif') });
  expect(both.bytes).toEqual([...GREY, ...GREY]);
});

test.each([
  ['5-5-5', bmp(words(4, 40, 2, 1, 0x100001, 0, 0, 0, 0, 0, 0), [], words(2, 0x7c00, 0x03ff))],
  [
    '5-6-5',
    bmp(words(4, 40, 2, 1, 0x100001, 3, 0, 0, 0, 0, 0, 0xf800, 0x7e0, 0x1f), [], words(2, 0xf800, 0x07ff)),
  ],
  [
    'a long header with no masks',
    bmp(words(4, 108, 2, 1, 0x200001, ...Array(23).fill(0)), [], words(4, 0xff0000, 0xffff)),
  ],
  ['OS/2', bmp(words(2, 12, 0, 2, 1, 1, 24), [], Buffer.of(0, 0, 255, 255, 255, 0, 0, 0))],
  [
    'OS/2 with a palette',
    bmp(words(2, 12, 0, 2, 1, 1, 1), [255, 255, 0, 0, 0, 255], Buffer.of(0x80, 0, 0, 0)),
  ],
])('a BMP of %s has its full colours', async (_, file) => {
  expect((await readFiles({ 'a.bmp': file })).bytes).toEqual([255, 0, 0, 0, 255, 255]);
});

test('any PBM, PGM or PPM reads as written', async () => {
  for (let seed = 0; seed < 60; seed++) {
    const roll = dice(seed);
    const [kind, height, width] = [1 + (seed % 6), 1 + roll(4), 1 + roll(12)];
    const [isBitmap, channels] = [kind % 3 === 1, kind % 3 === 0 ? 3 : 1];
    const white = isBitmap ? 1 : [15, 255, 1000][roll(3)];
    const values = Array.from({ length: height * width * channels }, () => roll(white + 1));
    const bits = Array.from({ length: height }, (_, row) =>
      values
        .slice(row * width, (row + 1) * width)
        .join('')
        .padEnd(8 * Math.ceil(width / 8), '0'),
    );
    const binary = isBitmap
      ? bits
          .join('')
          .match(/.{8}/g)
          .map((byte) => Number.parseInt(byte, 2))
      : values.flatMap((value) => (white > 255 ? [value >> 8, value & 255] : value));
    const file = Buffer.concat([
      Buffer.from(`P${kind}\n# 12 34\n${width} ${height}${isBitmap ? '' : ` ${white}`}\n`),
      Buffer.from(kind > 3 ? binary : values.join(isBitmap ? '' : ' ')),
    ]);
    const { bytes } = await readFiles({ 'a.pnm': file }, { shape: [height, width, channels] });
    expect(bytes).toEqual(values.map((value) => Math.round((255 * (isBitmap ? 1 - value : value)) / white)));
  }
});

test('a damaged or absurd file is read or skipped, and never stops the set', async () => {
  const names = [
    'float32.tif',
    'float32-lzw.tif',
    'float32-tiled.tif',
    'float32-big-endian.tif',
    'int16.tif',
    'pages.tif',
    'rgb-6-planes.tif',
    'rgb.ppm',
  ];
  const files = {
    'whole.pgm': dot(7),
    'huge.pgm': 'P5 99999 99999 255 x',
    'large.ppm': 'P6 9999 9999 255 x',
  };
  for (let seed = 0; seed < 240; seed++) {
    const [roll, name] = [dice(seed), names[seed % names.length]];
    const bytes = fixture(name);
    bytes[roll(bytes.length)] = roll(256);
    files[`${seed}-${name}`] = roll(4) ? bytes : bytes.subarray(0, roll(bytes.length));
  }
  const { bytes, said } = await readFiles(files, { shape: [1, 1, 1] });
  expect(bytes.at(-1)).toBe(7);
  expect(said).toMatch(/huge\.pgm: it has more than the limit/);
  expect(said).toMatch(/large\.ppm: the PPM file is cut off/);
});

test('transparency is a fourth channel when asked for, from a file to a grid and back', async () => {
  const rgba = [255, 0, 0, 255, 0, 0, 255, 51];
  const png = await encodePng({ data: Uint8Array.from(rgba), height: 1, width: 2, channels: 4 });
  const root = folderWith({ 'a.png': png, 'b.pgm': 'P2 2 1 255 9 9' });
  expect((await readAll(root, { shape: [1, 2, 4] })).bytes).toEqual([...rgba, 9, 9, 9, 255, 9, 9, 9, 255]);
  expect((await readAll(root)).said).toMatch(/Transparency, as in .*a\.png, is composited on white/);
  const grid = await imageGrid(await readImage(join(root, 'a.png'), { shape: [1, 2, 4] }));
  expect([...grid.data]).toEqual(rgba);
});

test('the colour of clear pixels does not bleed when an image is shrunk', async () => {
  const data = Uint8ClampedArray.from([1, 2].flatMap(() => [255, 0, 0, 200, 0, 255, 0, 0]));
  const shrunk = await fromImages([{ data, width: 2, height: 2 }], { shape: [1, 1, 4] });
  expect((await bytesOf(shrunk)).bytes).toEqual([255, 0, 0, 100]);
});

test('images outside [-1, 1] get a warning, and vectors do not', async () => {
  const said = [];
  for (const samples of [tf.fill([1, 1, 2, 1], 3), tf.fill([1, 1, 2, 1], -1), tf.fill([1, 2], 3)])
    await fromTensors(samples, { onWarning: (message) => said.push(message) });
  expect(said).toEqual([expect.stringContaining('2 of the 2 values are outside [-1, 1], as far as 3')]);
});

test('a condition names its kind, and its image is scaled', async () => {
  const [samples, image] = [tf.zeros([1, 2, 2, 1]), tf.fill([1, 2, 2, 1], 255)];
  await expect(fromTensors(samples, { condition: image })).rejects.toThrow('name its kind');
  await expect(fromTensors(samples, { condition: { image } })).rejects.toThrow('must be in [-1, 1]');
});

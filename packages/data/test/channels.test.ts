import { join } from 'node:path';
import { fromImages } from '@langevin/data';
import { encodePng, imageFolder } from '@langevin/data/node';
import sharp from 'sharp';
import { expect, test } from 'vitest';
import { bytesOf, folderWith } from './scratch.js';
import { dot, npy, readAll } from './writers.js';

const SQUARE = [...Array(16).keys()].map((pixel) => [5, 6, 9, 10].includes(pixel));
const pixels = (inside: number[], outside: number[]): Uint8Array =>
  Uint8Array.from(SQUARE.flatMap((isInside) => (isInside ? inside : outside)));
const png = (inside: number[], outside = inside): Promise<Uint8Array> =>
  encodePng({ data: pixels(inside, outside), height: 4, width: 4, channels: inside.length });
const copies = (folder: string, count: number, contents: unknown, type = 'png') =>
  Object.fromEntries(Array.from({ length: count }, (_, index) => [`${folder}/${index}.${type}`, contents]));

const [WHITE, RED, CLEAR] = [
  [255, 255, 255, 255],
  [255, 0, 0, 255],
  [0, 0, 0, 0],
];
const ON_BLACK = [...pixels([255], [0])];

test.each([
  ['grey', [90], 'png'],
  ['RGB', [90, 90, 90], 'png'],
  ['grey', [90], 'jpeg'],
] as const)(
  'one red picture among grey ones stored as %s %j in %s makes the set colour',
  async (_, grey, type) => {
    const saved = async (colour) =>
      sharp(await png(colour))
        .toColourspace(colour.length === 1 ? 'b-w' : 'srgb')
        .toFormat(type)
        .toBuffer();
    const greys = copies('grey', 130, await saved(grey), type);
    expect((await imageFolder(folderWith(greys))).shape).toEqual([4, 4, 1]);
    const all = { ...greys, [`red/1.${type}`]: await saved([255, 0, 0]) };
    expect((await imageFolder(folderWith(all))).shape).toEqual([4, 4, 3]);
  },
);

test('a set that streams keeps a small class of red pictures, and one of white icons', async () => {
  const files = {
    ...copies('grey', 5001, dot(90), 'pgm'),
    'icons/1.png': await png(WHITE, CLEAR),
    'red/1.png': await png(RED),
  };
  const data = await imageFolder(folderWith(files), { onWarning() {} });
  const { values } = await data.read([5001]);
  expect(data.shape).toEqual([1, 1, 3]);
  // A quarter of the icon is white.
  expect(values[0]).toBeCloseTo(-0.5, 0);
});

test('a white icon is laid on black, and any other picture on white', async () => {
  const root = folderWith({ 'a.png': await png(WHITE, CLEAR), 'b.png': await png([0, 0, 0, 255], CLEAR) });
  for (const options of [{}, { shape: [4, 4, 1] }])
    expect(await readAll(root, options)).toMatchObject({
      bytes: [...ON_BLACK, ...pixels([0], [255])],
      said: expect.stringMatching(/Laid on black.*1 image \(.*a\.png\)/),
    });
  expect((await readAll(root, { shape: [4, 4, 4] })).bytes.slice(0, 64)).toEqual([...pixels(WHITE, CLEAR)]);
});

test('so it is in an array and in a browser', async () => {
  const data = pixels(WHITE, CLEAR);
  const root = folderWith({ 'images.npy': npy('|u1', [1, 4, 4, 4], data) });
  expect((await readAll(root, { shape: [4, 4, 1] })).bytes).toEqual(ON_BLACK);
  expect(
    (await bytesOf(await fromImages([{ data, height: 4, width: 4 }], { shape: [4, 4, 1] }))).bytes,
  ).toEqual(ON_BLACK);
});

test.each([[undefined], [[4, 4, 4]]])(
  'a condition keeps its alpha beside images of shape %j',
  async (shape) => {
    const cutOut = await png(RED, CLEAR);
    const root = folderWith({ 'out/0.png': cutOut, 'in/0.png': cutOut });
    const data = await imageFolder(join(root, 'out'), { condition: join(root, 'in'), shape, onWarning() {} });
    const { values } = (await data.read([0])).condition.image;
    expect(data.condition).toEqual({ image: [4, 4, 4] });
    expect([...values].map((value) => (value + 1) * 127.5)).toEqual([...pixels(RED, CLEAR)]);
  },
);

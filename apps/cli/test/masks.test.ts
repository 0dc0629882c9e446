import { setWarningHandler } from '@langevin/config';
import { encodePng } from '@langevin/data/node';
import { expect, onTestFinished, test } from 'vitest';
import { readMasks } from '../dist/editing/masks.js';
import { workspace } from './cli.js';

const { path, write } = workspace();
function warnings() {
  const lines = [];
  setWarningHandler((line) => lines.push(line));
  onTestFinished(() => setWarningHandler());
  return lines;
}

const inSquare = (pixel) => [pixel >> 3, pixel & 7].every((place) => place >= 2 && place < 6);
const PIXELS = [...Array(64).keys()];
const png = (pixelAt) => {
  const data = Uint8Array.from(PIXELS.flatMap((pixel) => pixelAt(inSquare(pixel), pixel)));
  return encodePng({ data, height: 8, width: 8, channels: data.length / 64 });
};

test.each([
  ['white on black', (inside) => 255 * inside, inSquare, /^$/],
  ['0 and 1', (inside) => Number(inside), inSquare, /no value above 1/],
  ['red on black', (inside) => [255 * inside, 0, 0], inSquare, /^$/],
  ['white on clear', (inside) => Array(4).fill(255 * inside), inSquare, /that colour is painted/],
  ['black on clear', (inside) => [0, 0, 0, 255 * inside], inSquare, /that colour is painted/],
  [
    'white on clear, corrected in black',
    (inside, at) => [...Array(3).fill(at === 27 ? 0 : 255), 255 * inside],
    (at) => inSquare(at) && at !== 27,
    /that colour is painted/,
  ],
  ['a hole in black', (inside) => [0, 0, 0, 255 * !inside], inSquare, /transparent part is painted/],
  ['an erased image', (inside, at) => [4 * at, 4 * at, 4 * at, 255 * !inside], inSquare, /transparent part/],
  ['shades', (_, at) => 4 * at, (at) => (4 * at) / 255, /^$/],
  ['black', () => 0, () => false, /marks nothing/],
  ['white', () => 255, () => true, /keeps nothing/],
])('a mask of %s marks what it means', async (_, pixelAt, strengthAt, message) => {
  const said = warnings();
  write('mask.png', await png(pixelAt));
  const [mask] = await readMasks(path('mask.png'));
  expect([...mask.data]).toEqual(PIXELS.map((pixel) => Math.round(255 * strengthAt(pixel))));
  expect(said.join()).toMatch(message);
});

test('a black strip beside a clear part is refused as a mask, since either could be meant', async () => {
  write('mask.png', await png((_, at) => [0, 0, 0, at < 16 ? 255 : 0]));
  await expect(readMasks(path('mask.png'))).rejects.toThrow('either could be');
});

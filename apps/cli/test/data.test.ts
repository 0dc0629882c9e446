import { cpSync, mkdirSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { setWarningHandler } from '@langevin/config';
import { encodePng, imageFolder, readImage } from '@langevin/data/node';
import { DiffusionTrainer } from '@langevin/training';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { openData } from '../dist/data.js';
import { readMasks } from '../dist/editing/masks.js';
import { workspace } from './cli.js';

const { path, write, succeeds, rows } = workspace();
/** Folders that are now read otherwise, each with a checkpoint that version 0.1 wrote at step 2, and its next losses. */
const fixture = (name) => fileURLToPath(new URL(`fixtures/data-0.1/${name}`, import.meta.url));
const LOSSES = JSON.parse(readFileSync(fixture('losses.json'), 'utf8'));
const closeTo = (values) => values.map((value) => expect.closeTo(value, 4));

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

beforeAll(() => useBackend(wasm({ threads: 1 })));

test.each(Object.keys(LOSSES))(
  'a run that 0.1 began on the folder "%s" resumes to the same losses',
  async (name) => {
    cpSync(fixture(name), path(name), { recursive: true });
    mkdirSync(path(`${name}/run`));
    cpSync(fixture(`${name}.safetensors`), path(`${name}/run/checkpoint.safetensors`));
    write(`${name}/run/samples.png`, await png(() => 0));
    const { stderr } = await succeeds(
      `train --data ${name} --out ${name}/run --resume --steps 5 --backend wasm`,
    );
    expect(stderr).toContain('read as an earlier release read it');
    expect(rows(`${name}/run`).map(({ loss }) => loss)).toEqual(closeTo(LOSSES[name]));
  },
);

test('a program that resumes such a run needs no change', async () => {
  const said = warnings();
  const trainer = DiffusionTrainer.resume(readFileSync(fixture('pixels.safetensors')));
  const losses = [];
  const onProgress = ({ loss }) => losses.push(loss);
  await trainer.fit(await imageFolder(fixture('pixels')), { steps: 3, batchSize: 4, onProgress });
  expect(losses).toEqual(closeTo(LOSSES.pixels));
  expect(said.at(-1)).toContain('read as an earlier release read it');
});

test('a config that counts the splits as classes still runs', async () => {
  const said = warnings();
  expect((await openData({ path: fixture('splits') }, { numClasses: 2 })).classNames).toEqual([
    'test',
    'train',
  ]);
  expect(said).toEqual([expect.stringMatching(/2 classes \(test, train\).*3 classes \(cat, dog, fox\)/)]);
  expect((await openData({ path: fixture('splits') })).classNames).toEqual(['cat', 'dog', 'fox']);
});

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

test('a model of four channels trains on transparency, and inpainting keeps it', async () => {
  mkdirSync(path('clear'));
  write('clear/a.png', await png((_, at) => [200, 100, 0, 4 * at]));
  write('square.png', await png((inside) => 255 * inside));
  write('rgba.yaml', 'model: { inputShape: [8, 8, 4], backbone: { hiddenDims: [4] }, numInferenceSteps: 2 }');
  await succeeds('train --data clear --config rgba.yaml --steps 2 --out rgba --backend wasm');
  await succeeds('inpaint rgba --image clear/a.png --mask square.png --out painted/ --backend wasm');
  const values = await (await readImage(path('painted/00000.png'), { shape: [8, 8, 4] })).data();
  const kept = PIXELS.filter((pixel) => !inSquare(pixel));
  expect(kept.map((pixel) => Math.round(127.5 * (values[4 * pixel + 3] + 1)))).toEqual(
    kept.map((pixel) => 4 * pixel),
  );
});

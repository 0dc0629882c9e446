import { mkdirSync } from 'node:fs';
import sharp from 'sharp';
import { beforeAll, expect, test } from 'vitest';
import { workspace } from '../../apps/cli/test/cli.js';

const { path, write, succeeds, refuses } = workspace();

/** `pixel` gives the channels at a row and a column. */
function writePng(name, height, width, pixel) {
  const pixels = Array.from({ length: height * width }, (_, at) => pixel(Math.floor(at / width), at % width));
  const raw = { height, width, channels: pixels[0].length };
  return sharp(Uint8Array.from(pixels.flat()), { raw }).toFile(path(name));
}

async function readPng(name) {
  const { data, info } = await sharp(path(name))
    .ensureAlpha()
    .toColourspace('srgb')
    .raw()
    .toBuffer({ resolveWithObject: true });
  return { ...info, at: (row, column) => [...data.subarray(4 * (row * info.width + column)).subarray(0, 4)] };
}

const grain = (row, column) => 60 + ((row * 37 + column * 91) % 120);
const colours = (row, column) => [grain(row, column), 2 * row, 3 * column, column < 3 ? 100 : 255];
const isMarked = (row, column) =>
  (row >= 50 && row < 70 && column >= 30 && column < 44) || (row === 45 && column === 28);

beforeAll(async () => {
  write(
    'fixed.yaml',
    'model: { backbone: { hiddenDims: [4, 8], learnedPositions: true }, numInferenceSteps: 3 }',
  );
  await succeeds('train --data data --config tiny.yaml --out any');
  await succeeds('train --data data --config fixed.yaml --steps 2 --out fixed');
  mkdirSync(path('photos'));
  await writePng('photos/a.png', 8, 14, (row, column) => [grain(row, column)]);
  await writePng('photos/b.png', 57, 21, (row, column) => [grain(row, column)]);
  await writePng('tall.png', 80, 48, colours);
  await writePng('mask.png', 80, 48, (row, column) => [isMarked(row, column) ? 255 : 0]);
});

test.each(['any', 'fixed'])('edit on a model of %s size returns each photo whole', async (run) => {
  await succeeds(`edit ${run} --image photos --strength 0 --n 2 --out kept-${run}/`);
  for (const [name, source] of [
    ['00001', 'b'],
    ['00002', 'a'],
  ]) {
    const files = [`kept-${run}/${name}.png`, `photos/${source}.png`];
    const [result, photo] = await Promise.all(
      files.map((file) => sharp(path(file)).raw().toBuffer({ resolveWithObject: true })),
    );
    expect(result).toEqual(photo);
  }
  await succeeds(`edit ${run} --image photos --strength 1 --n 2 --out new-${run}/`);
  const [first, second] = await Promise.all([0, 2].map((number) => readPng(`new-${run}/0000${number}.png`)));
  const column = (picture, at) => [0, 2, 4, 7].map((row) => picture.at(row, at)[0]);
  for (const edge of [0, 13]) {
    expect(column(first, edge)).not.toEqual([0, 2, 4, 7].map((row) => grain(row, edge)));
    expect(column(first, edge)).not.toEqual(column(second, edge));
  }
});

test.each(['any', 'fixed'])(
  'inpaint on a grey model of %s size changes only the mask of a large colour photo',
  async (run) => {
    await succeeds(`inpaint ${run} --image tall.png --mask mask.png --out ${run}.png`);
    const result = await readPng(`${run}.png`);
    expect([result.height, result.width]).toEqual([80, 48]);
    for (let row = 0; row < 80; row++)
      for (let column = 0; column < 48; column++) {
        const [red] = result.at(row, column);
        expect(result.at(row, column)).toEqual(
          isMarked(row, column) ? [red, red, red, 255] : colours(row, column),
        );
      }
  },
);

test('edit keeps the transparency of a cut-out', async () => {
  await writePng('cut.png', 12, 20, (row, column) => [...Array(3).fill(grain(row, column)), 12 * column]);
  await succeeds('edit any --image cut.png --strength 0 --out cut-kept.png');
  const [result, photo] = await Promise.all(
    ['cut-kept.png', 'cut.png'].map((name) => sharp(path(name)).raw().toBuffer()),
  );
  expect(result).toEqual(photo);
});

test('the change follows the bands of a feathered mask', async () => {
  await writePng('plain.png', 32, 32, () => [128]);
  await writePng('bands.png', 32, 32, (_, column) => [[0, 60, 190, 255][column >> 3]]);
  await succeeds('inpaint any --image plain.png --mask bands.png --n 16 --steps 10 --out bands.png.png');
  const result = await readPng('bands.png.png');
  const changes = [0, 0, 0, 0];
  for (let row = 0; row < 128; row++)
    for (let column = 0; column < 128; column++)
      changes[(column >> 3) % 4] += Math.abs(result.at(row, column)[0] - 128);
  const [none, weak, strong, full] = changes;
  expect([none, weak > 0, strong > 2 * weak, full > strong]).toEqual([0, true, true, true]);
});

test('photos of two sizes make a grid, but no tensor without --size', async () => {
  await refuses('edit any --image photos --image tall.png --out two.png', '--image can be given only once');
  await refuses('edit any --image photos --out two.safetensors', 'differ in size');
  await succeeds('edit any --image photos --strength 0 --out two.png');
  const grid = await readPng('two.png');
  expect([grid.height, grid.width, grid.at(7, 13)[0], grid.at(56, 41)[0]]).toEqual([
    57,
    42,
    grain(7, 13),
    grain(56, 20),
  ]);
});

test('a model of four channels trains on transparency, and inpainting keeps it', async () => {
  const isInside = (...places) => places.every((place) => place >= 2 && place < 6);
  mkdirSync(path('clear'));
  await writePng('clear/a.png', 8, 8, (row, column) => [200, 100, 0, 32 * row + 4 * column]);
  await writePng('square.png', 8, 8, (row, column) => [isInside(row, column) ? 255 : 0]);
  write('rgba.yaml', 'model: { inputShape: [8, 8, 4], backbone: { hiddenDims: [4] }, numInferenceSteps: 2 }');
  await succeeds('train --data clear --config rgba.yaml --steps 2 --out rgba');
  await succeeds('inpaint rgba --image clear/a.png --mask square.png --out painted/');
  const result = await readPng('painted/00000.png');
  for (let row = 0; row < 8; row++)
    for (let column = 0; column < 8; column++)
      if (!isInside(row, column)) expect(result.at(row, column)[3]).toBe(32 * row + 4 * column);
});

test.each(['any', 'fixed'])(
  '--outpaint on a model of %s size keeps every pixel, and fills the margins',
  async (run) => {
    await succeeds(
      `inpaint ${run} --image tall.png --outpaint left=30,top=7 --outpaint right=1 --out grown-${run}.png`,
    );
    const [grown, photo] = await Promise.all([`grown-${run}.png`, 'tall.png'].map(readPng));
    expect([grown.width, grown.height]).toEqual([79, 87]);
    const pixels = Array.from({ length: 80 * 48 }, (_, at) => [Math.floor(at / 48), at % 48]);
    expect(pixels.map(([row, column]) => grown.at(row + 7, column + 30))).toEqual(
      pixels.map((at) => photo.at(...at)),
    );
    // The photo's left edge is half transparent, and the paint is opaque.
    expect([grown.at(40, 0)[3], grown.at(40, 29)[3] < 150]).toEqual([255, true]);
    expect(grown.at(40, 0).slice(0, 3)).not.toEqual(photo.at(33, 29).slice(0, 3));
  },
);

test('--outpaint takes a mask, a tensor and the sides of a turned photo as it is shown', async () => {
  await sharp(path('photos/a.png')).withMetadata({ orientation: 6 }).toFile(path('turned.jpg'));
  await succeeds('inpaint any --image turned.jpg --outpaint right=5 --out turned.png');
  expect(await readPng('turned.png')).toMatchObject({ width: 13, height: 14 });

  await succeeds('inpaint any --image tall.png --mask mask.png --outpaint 4 --out both.png');
  const [both, photo] = await Promise.all(['both.png', 'tall.png'].map(readPng));
  expect([both.width, both.at(14, 14)]).toEqual([56, photo.at(10, 10)]);
  expect(both.at(64, 39)).not.toEqual(photo.at(60, 35));

  await succeeds('sample any --n 1 --out one.safetensors');
  await succeeds('inpaint any --image one.safetensors --outpaint bottom=4 --out longer.png');
  expect(await readPng('longer.png')).toMatchObject({ width: 8, height: 12 });

  await refuses('inpaint any --image tall.png --out x.png', /--mask .* or --outpaint/);
  await refuses('inpaint any --image tall.png --outpaint west=3 --out x.png', /left=64,right=64/);
  await refuses('inpaint any --image tall.png --outpaint 0 --out x.png', /some pixels/);
  await refuses('inpaint any --image tall.png --outpaint 9000 --out x.png', /18048×18080, but the limit/);
});

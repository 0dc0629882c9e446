import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { imageFolder, openDataset } from '@langevin/data/node';
import sharp from 'sharp';
import { afterAll, expect, test } from 'vitest';

const root = mkdtempSync(join(tmpdir(), 'langevin-'));
afterAll(() => rmSync(root, { recursive: true, force: true }));
let count = 0;

const picture = (width, height, shade) =>
  sharp(
    Uint8Array.from({ length: width * height }, (_, at) =>
      Math.round(shade(((at % width) + 0.5) / width, (Math.floor(at / width) + 0.5) / height)),
    ),
    { raw: { width, height, channels: 1 } },
  );
const flat = (shade, side = 4) => picture(side, side, () => shade);
const bytes = (values) => [...values].map((value) => Math.round((value + 1) * 127.5));

/** Writes `files` below a new folder, and opens its `x` with its `c` as the conditions. */
async function pairs(files, options = {}) {
  const folder = join(root, String(count++));
  for (const [name, image] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    if (typeof image === 'string') writeFileSync(join(folder, name), image);
    else await image.toFile(join(folder, name));
  }
  const said = [];
  const data = await imageFolder(join(folder, 'x'), {
    condition: join(folder, 'c'),
    onWarning: (message) => said.push(message),
    onSkip: ({ path }) => said.push(`Skipped ${path}`),
    ...options,
  });
  const { values, labels, condition } = await data.read([...Array(data.size).keys()]);
  return {
    data,
    labels,
    images: bytes(values),
    conditions: bytes(condition.image.values),
    said: said.join('\n').replaceAll(`${folder}/`, ''),
  };
}

test('files pair by path, then by stem, and those left over are named and counted', async () => {
  const { data, labels, conditions, said } = await pairs({
    'x/cat/1.png': flat(1),
    'x/dog/1.png': flat(2),
    'x/dog/2.png': flat(3),
    'x/dog/3.png': flat(4),
    'x/dog/4.png': flat(5),
    'x/fox/1.png': flat(6),
    'c/dog/1.png': flat(20, 1),
    'c/cat/1.png': flat(10, 1),
    'c/2.gif': flat(30, 1),
    'c/dog/4.png': 'broken',
    'c/owl/1.png': flat(70, 1),
  });
  expect([data.condition, data.classNames]).toEqual([{ image: [1, 1, 1] }, ['cat', 'dog']]);
  expect([labels, conditions]).toEqual([
    [0, 1, 1],
    [10, 20, 30],
  ]);
  expect(said).toContain('no condition of the same stem: 2 images (x/dog/3.png, x/fox/1.png)');
  expect(said).toContain('no image of the same stem: 1 condition (c/owl/1.png)');
  expect(said).toContain('Skipped c/dog/4.png');
});

test.each([
  [['x/a.png', 'c/a.png', 'c/a.jpg'], /"a" is ambiguous.*a\.jpg/],
  [['x/a.png', 'x/a.jpg', 'c/a.png'], /"a" is ambiguous/],
  [['x/cat/a.png', 'x/dog/a.png', 'c/a.png'], /"a" is ambiguous.*dog/],
  [['x/a.png', 'c/b.png'], /No file in .* has the stem of an image/],
])('%j is refused', async (names, message) => {
  await expect(pairs(Object.fromEntries(names.map((name) => [name, flat(0)])))).rejects.toThrow(message);
});

test.each([
  ['cut inside one of its pixels', [36, 32], [9, 8], 32, 8],
  ['of a tall image', [32, 52], [8, 13], 32, 8],
  ['whose partner is shrunk', [128, 64], [32, 16], 32, 8],
  ['that was squeezed into a square', [64, 32], [8, 8], 32, 8],
])('a condition %s lines up with its image', async (_, large, small, side, expected) => {
  const ramp = (x, y) => 125 * x + 125 * y;
  const { data, images, conditions } = await pairs(
    { 'x/a.png': picture(...large, ramp), 'c/a.png': picture(...small, ramp) },
    { shape: [side, side, 1] },
  );
  expect(data.condition.image).toEqual([expected, expected, 1]);
  // On a ramp, the mean of a block of 4×4 is that of two pixels on either side of its centre.
  for (const at of [2, 3, 5]) {
    const mean = (images[(4 * at + 1) * (side + 1)] + images[(4 * at + 2) * (side + 1)]) / 2;
    expect(Math.abs(conditions[at * (expected + 1)] - mean)).toBeLessThanOrEqual(1.5);
  }
});

test('a condition of the same size gets the very crop of its image, also when it is stored rotated', async () => {
  const shade = (x, y) => (977 * x + 313 * y) % 256;
  const { images, conditions } = await pairs(
    {
      'x/a.png': picture(13, 8, shade),
      'c/a.png': picture(13, 8, shade),
      'x/b.png': picture(13, 8, shade).withMetadata({ orientation: 6 }),
      'c/b.png': picture(13, 8, shade).rotate(90),
    },
    { shape: [8, 8, 1] },
  );
  expect(conditions).toEqual(images);
});

test('the fingerprint covers both sides', async () => {
  const of = async (x, c) => (await pairs({ 'x/a.png': flat(x), 'c/a.png': flat(c) })).data.fingerprint;
  const prints = [await of(1, 2), await of(1, 2), await of(1, 3), await of(3, 2)];
  expect(prints.map((print) => print === prints[0])).toEqual([true, true, false, false]);
});

test('arrays have no stems', async () => {
  const file = join(root, 'train-images-idx3-ubyte');
  writeFileSync(file, Uint8Array.of(0, 0, 8, 3, 0, 0, 0, 1, 0, 0, 0, 1, 0, 0, 0, 1, 7));
  await expect(openDataset(file, { condition: root })).rejects.toThrow('no stems');
});

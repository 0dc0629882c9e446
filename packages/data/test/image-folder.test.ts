import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { imageFolder } from '@langevin/data/node';
import sharp from 'sharp';
import { expect, test } from 'vitest';
import { bytesOf, folderWith } from './scratch.js';

const [HEIGHT, WIDTH] = [16, 32];
const QUADRANTS = [
  [200, 90, 80],
  [90, 160, 100],
  [80, 110, 170],
  [255, 255, 255],
];

/** Four flat quadrants, each pixel passed through `encode`. */
function quadrants(encode = (rgb) => rgb, scale = 1) {
  const [height, width] = [HEIGHT * scale, WIDTH * scale];
  return Array.from({ length: height * width }, (_, at) =>
    encode(QUADRANTS[2 * Number(at >= (height * width) / 2) + Number(at % width >= width / 2)]),
  ).flat();
}

const raw = (values, scale = 1) => {
  const [height, width] = [HEIGHT * scale, WIDTH * scale];
  return sharp(Uint8Array.from(values), {
    raw: { height, width, channels: values.length / (height * width) },
  });
};
const clean = () => raw(quadrants());
const transparentForWhite = (rgb) => (rgb[0] === 255 ? [0, 0, 0, 0] : [...rgb, 255]);

function bmp(depth, topDown, encode) {
  const pixels = quadrants(encode);
  const rows = Array.from({ length: HEIGHT }, (_, row) =>
    pixels.slice((row * WIDTH * depth) / 8, ((row + 1) * WIDTH * depth) / 8),
  );
  const palette = depth === 8 ? QUADRANTS.flatMap((rgb) => [...rgb.toReversed(), 0]) : [];
  const words = [
    54 + palette.length + pixels.length,
    0,
    54 + palette.length,
    40,
    WIDTH,
    topDown ? -HEIGHT : HEIGHT,
    1 + (depth << 16),
    0,
    0,
    0,
    0,
    palette.length / 4,
    0,
  ];
  return Buffer.concat([
    Buffer.from('BM'),
    Buffer.from(Int32Array.from(words).buffer),
    Buffer.from([...palette, ...(topDown ? rows : rows.reverse()).flat()]),
  ]);
}

/** CMYK that is inverted RGB with no black, as most imaging libraries write it. */
function plainCmykTiff() {
  const inks = quadrants((rgb) => [...rgb.map((value) => 255 - value), 0]);
  const tags = [
    [256, WIDTH],
    [257, HEIGHT],
    [258, 8],
    [262, 5],
    [273, 8],
    [277, 4],
    [279, inks.length],
  ];
  const words = [0x4949, 42, 8 + inks.length, 0];
  const directory = [tags.length, ...tags.flatMap(([tag, value]) => [tag, 3, 1, 0, value, 0]), 0, 0];
  return Buffer.concat([
    Buffer.from(Uint16Array.from(words).buffer),
    Buffer.from(inks),
    Buffer.from(Uint16Array.from(directory).buffer),
  ]);
}

test.each([
  ['Été à la mer.PNG', 0, () => clean().png()],
  ['filtered.png', 0, () => clean().png({ adaptiveFiltering: true })],
  ['interlaced.png', 0, () => clean().png({ progressive: true })],
  ['wide gamut.png', 1, () => clean().withIccProfile('p3').png()],
  [
    'upside down.png',
    0,
    async () =>
      sharp(await clean().rotate(180).png().toBuffer())
        .withMetadata({ orientation: 3 })
        .png(),
  ],
  ['palette.png', 0, () => clean().png({ palette: true })],
  ['alpha.png', 0, () => raw(quadrants(transparentForWhite)).png()],
  ['deep.png', 0, () => clean().toColourspace('rgb16').png()],
  ['deep alpha.png', 0, () => raw(quadrants(transparentForWhite)).toColourspace('rgb16').png()],
  ['large.png', 2, () => raw(quadrants(undefined, 4), 4).png()],
  ['wide.png', 0, () => clean().extend({ left: 5, right: 5, background: 'black' }).png()],
  ['photo.JPG', 1, () => clean().jpeg({ quality: 100, chromaSubsampling: '4:4:4' })],
  [
    'turned.jpeg',
    1,
    async () =>
      sharp(await clean().rotate(270).png().toBuffer())
        .withMetadata({ orientation: 6 })
        .jpeg({ quality: 100, chromaSubsampling: '4:4:4' }),
  ],
  ['press.jpg', 8, () => clean().toColourspace('cmyk').jpeg({ quality: 100 })],
  ['press with profile.tif', 8, () => clean().withIccProfile('cmyk').tiff({ compression: 'lzw' })],
  ['inverted.tif', 0, plainCmykTiff],
  ['a.webp', 0, () => clean().webp({ lossless: true })],
  ['a.gif', 0, () => clean().gif()],
  ['a.tiff', 0, () => clean().tiff({ compression: 'lzw' })],
  ['a.bmp', 0, () => bmp(24, false, (rgb) => rgb.toReversed())],
  ['top down.bmp', 0, () => bmp(24, true, (rgb) => rgb.toReversed())],
  ['palette.bmp', 0, () => bmp(8, false, (rgb) => [QUADRANTS.indexOf(rgb)])],
  ['alpha.bmp', 0, () => bmp(32, false, (rgb) => transparentForWhite(rgb.toReversed()))],
  ['spare byte.bmp', 0, () => bmp(32, false, (rgb) => [...rgb.toReversed(), 0])],
  ['really a png.jpg', 0, () => clean().png()],
])('%s is within a mean of %i levels of its clean copy', async (name, tolerance, make) => {
  const made = await make();
  const { bytes } = await bytesOf(
    await imageFolder(folderWith({ [name]: made.toBuffer ? await made.toBuffer() : made }), {
      shape: [HEIGHT, WIDTH, 3],
    }),
  );
  expect(
    quadrants().reduce((sum, value, at) => sum + Math.abs(value - bytes[at]), 0) / bytes.length,
  ).toBeLessThanOrEqual(tolerance);
});

test.each(['b-w', 'grey16', 'srgb'])(
  'grey saved as %s is found to be grey, at its own size',
  async (space) => {
    const greys = quadrants(([red]) => [red]);
    const data = await imageFolder(
      folderWith({ 'a.png': await raw(greys).toColourspace(space).png().toBuffer() }),
    );
    expect([data.shape, data.numClasses, (await bytesOf(data)).bytes]).toEqual([
      [HEIGHT, WIDTH, 1],
      0,
      greys,
    ]);
  },
);

test('a PNG with any one byte changed is skipped, or still has the right pixels', async () => {
  const png = await clean().png().toBuffer();
  const changed = Array.from(png, (_, at) => [
    `${at}.png`,
    png.map((byte, index) => (index === at ? byte ^ 16 : byte)),
  ]);
  const data = await imageFolder(folderWith({ ...Object.fromEntries(changed), 'whole.png': png }), {
    shape: [HEIGHT, WIDTH, 3],
    onSkip: () => {},
  });
  expect(data.skipped.length).toBeGreaterThan(png.length / 2);
  expect((await bytesOf(data)).bytes).toEqual(Array(data.size).fill(quadrants()).flat());
});

test('litter never becomes an image or a class, and a corrupt image is named, skipped and counted', async () => {
  const png = await clean().png().toBuffer();
  const litter = [
    '.DS_Store',
    'Thumbs.db',
    'b/._x.png',
    '__MACOSX/b/x.png',
    '.hidden/x.png',
    'captions/x.txt',
    'b/x.txt',
  ];
  const broken = {
    'a/cut.png': png.subarray(0, 70),
    'a/empty.jpg': '',
    'c/cut.bmp': bmp(24, false).subarray(0, 99),
  };
  const root = folderWith({
    'b/x.png': png,
    'a/deep/y.png': png,
    ...broken,
    ...Object.fromEntries(litter.map((name) => [name, png])),
  });
  symlinkSync(root, join(root, 'b/loop'));
  symlinkSync('self.png', join(root, 'b/self.png'));
  const named = [];
  const data = await imageFolder(root, { onSkip: ({ path }) => named.push(path) });
  expect([data.classNames, (await bytesOf(data)).labels, data.skipped.length]).toEqual([
    ['a', 'b'],
    [0, 1],
    4,
  ]);
  expect(named.sort()).toEqual([...Object.keys(broken), 'b/self.png'].sort().map((name) => join(root, name)));
});

test('a large set streams, and the next image stands in for a corrupt one', async () => {
  const png = await clean().png().toBuffer();
  const files = Object.fromEntries(
    Array.from({ length: 5001 }, (_, index) => [
      `${index < 2 ? 'a' : 'b'}/${index}.png`,
      index === 1 ? 'no image' : png,
    ]),
  );
  const data = await imageFolder(folderWith(files), {
    shape: [HEIGHT, WIDTH, 3],
    cacheBytes: 0,
    onSkip() {},
  });
  expect([data.size, data.skipped.length]).toEqual([5001, 0]);
  expect([(await data.read([0, 1, 1])).labels, data.skipped.length]).toEqual([[0, 1, 1], 1]);
});

test('the fingerprint follows the contents, and not the place', async () => {
  const fingerprint = async (encode) =>
    (await imageFolder(folderWith({ 'a.bmp': bmp(24, false, encode) }))).fingerprint;
  expect(await fingerprint()).toBe(await fingerprint());
  expect(await fingerprint()).not.toBe(await fingerprint((rgb) => rgb.toReversed()));
});

test('a folder with nothing to learn from, or with images in and out of classes, is an error', async () => {
  const png = await clean().png().toBuffer();
  await expect(imageFolder(folderWith({ 'a.txt': '' }))).rejects.toThrow('holds no images');
  await expect(imageFolder(folderWith({ 'a.png': '' }), { onSkip() {} })).rejects.toThrow(
    'None of the 1 image files',
  );
  const mixed = folderWith({ 'a.png': png, 'b/c.png': png });
  await expect(imageFolder(mixed)).rejects.toThrow('such as a.png');
  expect(await imageFolder(mixed, { classes: false })).toMatchObject({ size: 2, numClasses: 0 });
});

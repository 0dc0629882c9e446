import sharp from 'sharp';
import { beforeAll, expect, test } from 'vitest';
import { workspace } from '../../apps/cli/test/cli.js';

const { path, write, succeeds, refuses, tensor, rows } = workspace();

const pixels = Uint8Array.from({ length: 64 }, (_, index) => 40 + ((index * 37) % 160));
const image = [...pixels].map((byte) => Math.fround(byte / 127.5 - 1));
const writePng = (name, data, side = 8) =>
  sharp(data, { raw: { width: side, height: side, channels: 1 } }).toFile(path(name));
const largestGap = (values, expected) =>
  Math.max(...expected.map((value, index) => Math.abs(value - values[index])));

beforeAll(async () => {
  await succeeds('train --data data --config tiny.yaml --out run');
  await writePng('a.png', pixels);
  await writePng('b.png', pixels.toReversed());
  await writePng(
    'mask.png',
    pixels.map((_, index) => (index < 32 ? 0 : 255)),
  );
  await writePng('small.png', pixels.subarray(0, 16), 4);
});

test.concurrent.each(['ddim', 'score', 'ldm', 'dit', 'flow'])(
  '%s trains and samples from its type alone',
  async (type) => {
    write(`${type}.yaml`, `model: { type: ${type} }\ntraining: { previewEvery: 0 }`);
    await succeeds(`train --data data --config ${type}.yaml --out ${type} --steps 3`);
    await succeeds(`sample ${type} --n 2 --class light --steps 2 --out ${type}.safetensors`);
    expect([rows(type).length, tensor(`${type}.safetensors`).shape]).toEqual([3, [2, 8, 8, 1]]);
  },
);

test('invert and sample --noise give the image back', async () => {
  await succeeds('invert run --image a.png --out noise.safetensors');
  await succeeds('sample run --noise noise.safetensors --out back.safetensors');
  expect(largestGap(tensor('back.safetensors').values, image)).toBeLessThan(0.03);
});

test('inpaint keeps what is black in the mask', async () => {
  await succeeds('inpaint run --image a.png --mask mask.png --resamples 2 --out painted.safetensors');
  const { values } = tensor('painted.safetensors');
  expect([largestGap(values, image.slice(0, 32)), largestGap(values, image) > 0.1]).toEqual([0, true]);
  await refuses(
    'inpaint run --image a.png --mask small.png --out x.png',
    'small.png is 4×4, but the image is 8×8',
  );
});

test('edit and interpolate start from the image', async () => {
  await succeeds('edit run --image a.png --strength 0.01 --steps 100 --n 2 --out edited.safetensors');
  await succeeds('interpolate run --from a.png --to b.png --frames 3 --steps 30 --out way.safetensors');
  for (const [name, count] of [
    ['edited', 2],
    ['way', 3],
  ]) {
    const { shape, values } = tensor(`${name}.safetensors`);
    expect([shape[0], largestGap(values, image) < 0.15]).toEqual([count, true]);
  }
});

test('--trajectory draws two rows a sample and a column a step', async () => {
  await succeeds('sample run --n 1 --steps 5 --trajectory --out strip.png');
  expect(await sharp(path('strip.png')).metadata()).toMatchObject({ width: 40, height: 16 });
});

test('--refine goes on to a larger model', async () => {
  write('large.yaml', 'model: { inputShape: [12, 12, 1] }\ntraining: { previewEvery: 0 }');
  await succeeds('train --data data --config large.yaml --out large --steps 1');
  await succeeds('sample run --refine large --n 2 --steps 4 --out fine.safetensors');
  expect(tensor('fine.safetensors').shape).toEqual([2, 12, 12, 1]);
});

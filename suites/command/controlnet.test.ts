import { mkdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { readImage } from '@langevin/data/node';
import { loadControlNet, loadDiffusers } from '@langevin/diffusers/node';
import * as tf from '@tensorflow/tfjs-core';
import sharp from 'sharp';
import { beforeAll, expect, test } from 'vitest';
import { workspace } from '../../apps/cli/test/cli.js';
import { tinyControlNet, tinyStableDiffusion } from '../../packages/diffusers/test/tiny-stable-diffusion.js';

const { path, write, read, succeeds, refuses, tensor } = workspace();
const ASK = 'sd --prompt cat --steps 2 --backend wasm';
const STEER = '--controlnet net --control';

const picture = (width, height, value) =>
  sharp(
    Uint8Array.from({ length: width * height * 3 }, (_, at) =>
      value(at % (3 * width), Math.floor(at / (3 * width))),
    ),
    { raw: { width, height, channels: 3 } },
  );
const speckled = (seed) => (x, y) => (seed * (x + 3) * (y + 7) * (x + y)) % 251;
const drawn = (name) => tf.tensor(tensor(name).values, tensor(name).shape);
const gap = (a, b) => tf.max(tf.abs(tf.sub(a, b))).arraySync();

beforeAll(async () => {
  await useBackend(wasm({ threads: 1 }));
  for (const [folder, files] of Object.entries({ sd: await tinyStableDiffusion(), net: tinyControlNet() })) {
    for (const [name, bytes] of files) {
      mkdirSync(dirname(path(`${folder}/${name}`)), { recursive: true });
      write(`${folder}/${name}`, bytes);
    }
  }
  await picture(10, 6, speckled(3)).toFile(path('a.png'));
  await picture(10, 6, speckled(5)).toFile(path('b.png'));
  await picture(40, 10, speckled(7)).toFile(path('wide.png'));
});

test('the command draws what the library does, in the shape of the control', async () => {
  await succeeds(
    `sample ${ASK} --n 1 ${STEER} a.png ${STEER} b.png --control-scale 9 --control-scale 4 --control-range 0-1 --control-range 0-0.5 --tile --out two.safetensors`,
  );
  const [model, network] = [await loadDiffusers(path('sd')), await loadControlNet(path('net'))];
  const controls = [
    network.control(await readImage(path('a.png')), { scale: 9 }),
    network.control(await readImage(path('b.png')), { scale: 4, range: [0, 0.5] }),
  ];
  const images = await model.generate({ prompts: 'cat', steps: 2, controls, tile: true });
  expect(gap(drawn('two.safetensors'), images)).toBeLessThan(1e-4);
  await succeeds(`sample ${ASK} --n 1 ${STEER} wide.png --out wide.safetensors`);
  expect(tensor('wide.safetensors').shape).toEqual([1, 4, 16, 3]);
});

test('where a part of a photo is painted, the control is cropped with it', async () => {
  const part = { left: 26, top: 10, width: 8, height: 8 };
  const isMasked = (x, y) => x >= 3 * 28 && x < 3 * 32 && y >= 12 && y < 16;
  const values = { photo: speckled(11), lines: speckled(13), mask: (x, y) => 255 * isMasked(x, y) };
  for (const [name, value] of Object.entries(values)) {
    await picture(48, 24, value).toFile(path(`whole-${name}.png`));
    await picture(48, 24, value)
      .extract(part)
      .toFile(path(`part-${name}.png`));
  }
  const paint = async (of, control) => {
    await succeeds(
      `inpaint ${ASK} --image ${of}-photo.png --mask ${of}-mask.png ${STEER} ${control}.png --control-scale 50 --out painted.safetensors`,
    );
    return drawn('painted.safetensors');
  };
  const inWhole = tf.slice(await paint('whole', 'whole-lines'), [0, part.top, part.left], [1, 8, 8]);
  expect(gap(inWhole, await paint('part', 'part-lines'))).toBeLessThan(1e-5);
  expect(gap(inWhole, await paint('part', 'part-photo'))).toBeGreaterThan(1e-3);
});

test('flags that do not go together are refused, and a control is never written over', async () => {
  const line = `sample ${ASK} --out x.png`;
  await refuses(`${line} --control a.png`, '--control needs a --controlnet');
  await refuses(`${line} --controlnet net`, '--controlnet needs --control');
  await refuses(
    `${line} ${STEER} a.png ${STEER} b.png --control-scale 1`,
    '2 of --controlnet and 1 of --control-scale',
  );
  await refuses(`${line} ${STEER} a.png --control-range 0.8-0.2`, 'such as 0-0.6');
  await refuses(
    `inpaint ${ASK} --image a.png --outpaint 2 ${STEER} b.png --out x.png`,
    'whole result, which is 14×10',
  );
  const before = read('a.png');
  await refuses(`sample ${ASK} ${STEER} a.png --out a.png --overwrite`, 'it is an input');
  expect(read('a.png')).toEqual(before);
});

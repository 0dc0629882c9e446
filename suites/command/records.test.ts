import { mkdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { loadDiffusers } from '@langevin/diffusers/node';
import sharp from 'sharp';
import { beforeAll, expect, test } from 'vitest';
import { workspace } from '../../apps/cli/test/cli.js';
import { randomLora } from '../../packages/diffusers/test/random-lora.js';
import { tinyKlein } from '../../packages/diffusers/test/tiny-flow-models.js';
import { tinyControlNet, tinyStableDiffusion } from '../../packages/diffusers/test/tiny-stable-diffusion.js';

const { path, write, start, succeeds, refuses } = workspace();

async function readPng(name) {
  const { comments } = await sharp(path(name)).metadata();
  const text = comments.find(({ keyword }) => keyword === 'parameters')?.text;
  const pairs = [...(text ?? '').matchAll(/\s*(\w[\w ]*): ("(?:\\.|[^"])*"|[^,]*)(?:,|$)/g)];
  const settings = pairs.map(([, key, value]) => [key, value.startsWith('"') ? JSON.parse(value) : value]);
  return { text, settings: Object.fromEntries(settings), pixels: await sharp(path(name)).raw().toBuffer() };
}

const FLAGS = { 'CFG scale': 'guidance', 'Denoising strength': 'strength', 'Schedule type': 'spacing' };

/** The command that a record stands for. */
function commandOf({ Command, Model, Size, Version, Images, ...settings }) {
  // Only the model's own scale has an interval, and needs no flag.
  const isOwn = (name) => name.startsWith('CFG') && 'CFG interval' in settings;
  const flags = Object.entries(settings)
    .filter(([name]) => !isOwn(name))
    .map(
      ([name, value]) =>
        `--${FLAGS[name] ?? name.toLowerCase().replaceAll(' ', '-')} ${value.replaceAll(' ', '')}`,
    );
  return [Command, Model, ...flags, '--n 1'].join(' ');
}

beforeAll(async () => {
  await succeeds('train --data data --config tiny.yaml --out run');
  mkdirSync(path('photos'));
  for (const [name, width] of Object.entries({ a: 8, b: 14, c: 14 }))
    await sharp({ create: { width, height: 8, channels: 3, background: `#${name}${name}${name}` } }).toFile(
      path(`photos/${name}.png`),
    );
});

test('the record of image i has the defaults and no folder, and draws that image again', async () => {
  await succeeds(`sample ${path('run')} --n 4 --seed 7 --sampler ddim --eta 1 --out drawn/`);
  const { text, settings, pixels } = await readPng('drawn/00003.png');
  expect(text).toMatch(
    /^\nSteps: 3, Sampler: ddim, CFG scale: [\d.]+, Seed: 7, Size: 8x8, Model: run, Command: sample, Eta: 1, CFG interval: "0, 750", First sample: 3, Class: light, Version: Langevin [\d.]+$/,
  );
  await succeeds(`${commandOf(settings)} --no-metadata --out again.png`);
  expect(await readPng('again.png')).toMatchObject({ pixels, text: undefined });
  expect((await readPng('drawn/00001.png')).pixels).not.toEqual(pixels);
});

test.each([
  ['edit', '', '0.5'],
  ['inpaint', ' --outpaint left=2,top=4', '0.9'],
])(
  'the record of %s over a folder names the photo, and draws its result again',
  async (command, flags, strength) => {
    await succeeds(`${command} run --image photos --steps 6 --out ${command}/${flags}`);
    const { settings, pixels } = await readPng(`${command}/00002.png`);
    expect(settings).toMatchObject({ Image: 'c.png', 'CFG scale': '1', 'Denoising strength': strength });
    await succeeds(`${commandOf({ ...settings, Image: 'photos/c.png' })} --out ${command}.png`);
    expect((await readPng(`${command}.png`)).pixels).toEqual(pixels);
  },
);

test('every flag of a text model is recorded, with no folder', async () => {
  await useBackend(wasm({ threads: 1 }));
  const folders = { sd: await tinyStableDiffusion(), net: tinyControlNet(), klein: await tinyKlein() };
  for (const [folder, files] of Object.entries(folders))
    for (const [name, bytes] of files) {
      mkdirSync(dirname(path(`${folder}/${name}`)), { recursive: true });
      write(`${folder}/${name}`, bytes);
    }
  await sharp(path('photos/a.png')).resize(16).toFile(path('ref.png'));
  const model = await loadDiffusers(path('sd'));
  for (const seed of [1, 2]) write(`${seed}.safetensors`, randomLora(model, { seed }));
  const flags = [
    '--prompt a --prompt (fox🦊:1.2)\nSteps:1 --negative-prompt b --weighted-prompts --clip-skip 1 --steps 2 --size 8',
    `--lora ${path('1.safetensors')} --lora 2.safetensors --lora-scale 0.5 --lora-scale -1 --no-safety-checker`,
    `--controlnet ${path('net')} --control ${path('photos')} --control-range 0-0.5 --tile --guidance-rescale 0.7`,
  ];
  await succeeds(`sample ${path('sd')} ${flags.join(' ')} --n 2 --out text/`);
  expect((await readPng('text/00001.png')).text.replace(/, Version.*/, '').split('\n')).toEqual([
    '(fox🦊:1.2)',
    'Steps :1',
    'Negative prompt: b',
    'Steps: 2, Sampler: pndm, CFG scale: 7.5, Seed: 0, Size: 8x8, Model: sd, Command: sample, Safety checker: False, Lora: "1.safetensors, 2.safetensors", Lora scale: "0.5, -1", Weighted prompts: True, Clip skip: 1, CFG rescale: 0.7, Controlnet: net, Control: b.png, Control range: 0-0.5, Tiling: True, Control scale: 1, First sample: 1',
  ]);

  await succeeds(
    `inpaint klein --image photos/b.png --outpaint 3 --reference ${path('ref.png')} --prompt a --out k.png`,
  );
  expect((await readPng('k.png')).text).toMatch(
    /^a\nSteps: 4, Sampler: euler, CFG scale: 1, .*Size: 20x14.* Reference: ref.png, /,
  );
});

test('a grid records all its classes, and a short job says no time', async () => {
  const { stderr } = await succeeds('sample run --n 3 --out grid.png');
  expect((await readPng('grid.png')).settings).toMatchObject({ Images: '3', Class: 'dark, light' });
  expect(stderr).not.toMatch(/will take/);
});

test('a long job says its time before its first step', async () => {
  const { child, output, ended } = start('sample run --size 64 --n 4000 --steps 1000 --out long/');
  await expect.poll(() => output.stderr, { timeout: 60_000 }).toMatch(/sampling .* 1\/1000000 \| \d.* left/);
  child.kill();
  await ended;
  expect(output.stderr).toMatch(/Backend.*\nThis will take about \d+[hm]/);
});

test('a refusal names flags, and each of them then fits', async () => {
  await refuses(
    'sample run --size 16384 --n 1 --out x.png',
    /16384×16384 is past the limit.* Try --size \d+x\d+\./,
  );
  const env = { LANGEVIN_MEMORY: '48MB' };
  const refusal = async (flags) =>
    (await start(`sample run --steps 1 --out x.png ${flags}`, { env }).ended).stderr;
  const [, size] = /Try (--size \d+x\d+), or a higher LANGEVIN_MEMORY\./.exec(
    await refusal('--size 2048 --n 1'),
  );
  await succeeds(`sample run --steps 1 --out x.png --n 1 ${size}`, { env });
  const [, n] = /The results need .* (--n \d+)/.exec(await refusal('--size 128 --n 500'));
  await succeeds(`sample run --steps 1 --out x.png --size 128 ${n}`, { env });
});

import {
  chmodSync,
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  rmSync,
  statSync,
  symlinkSync,
} from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { writeSafetensors } from '@langevin/files';
import sharp from 'sharp';
import { beforeAll, expect, test } from 'vitest';
import { workspace } from '../../apps/cli/test/cli.js';

const { path, read, write, start, succeeds, refuses, tensor } = workspace();
const IS_DATA = 'is an input or training data';
const contentsOf = (folder) =>
  readdirSync(path(folder)).map((name) => [name, String(read(`${folder}/${name}`))]);
const photo = () =>
  sharp({ create: { width: 8, height: 8, channels: 3, background: 'red' } })
    .png()
    .toBuffer();

async function runningUntil(line, isReady) {
  const running = start(line);
  while (!isReady(running.output) && running.child.exitCode === null) await sleep(2);
  return running;
}

beforeAll(async () => {
  await succeeds('preview --data data --out own/');
  await succeeds('train --data own --config tiny.yaml --out run');
});

test('training pictures are never changed, whatever their times and whoever drew them', async () => {
  cpSync(path('own'), path('backup'), { recursive: true });
  rmSync(path('own'), { recursive: true });
  cpSync(path('backup'), path('own'), { recursive: true });
  symlinkSync(path('own/00003.png'), path('link.png'));
  for (const out of ['own/', 'own/more/', 'own/00002.png --overwrite', 'link.png --overwrite'])
    await refuses(`sample run --out ${out}`, IS_DATA);
  expect(contentsOf('own')).toEqual(contentsOf('backup'));
  for (const seed of [1, 2]) await succeeds(`sample run --n 1 --seed ${seed} --out own/grid.png`);
  await succeeds('preview --data own --out own/preview.png');
  const { stderr } = await succeeds('train --out run --resume --steps 7');
  expect(stderr).toContain('2 grids (grid.png, preview.png)');
  await succeeds('sample run --n 1 --out run/samples.png');
});

test('only an unchanged result of the same kind is replaced without --overwrite, and it keeps its permissions', async () => {
  write('holiday.png', await photo());
  write('nearest.png', await photo());
  write('style.safetensors', writeSafetensors({ alpha: { shape: [1], values: new Float32Array(1) } }));
  for (const line of ['sample run --out holiday.png', 'sample run --out style.safetensors', 'eval run'])
    await refuses(line, '--overwrite');
  await refuses('edit run --image holiday.png --out holiday.png --overwrite', IS_DATA);
  await refuses('sample run --out run/checkpoint.safetensors --overwrite', 'holds a model');
  expect(read('holiday.png').equals(await photo())).toBe(true);

  chmodSync(path('holiday.png'), 0o600);
  await succeeds('sample run --n 1 --out holiday.png --overwrite');
  await succeeds('sample run --n 4 --out holiday.png');
  expect((await sharp(path('holiday.png')).metadata()).width).toBe(16);
  expect(statSync(path('holiday.png')).mode & 0o777).toBe(0o600);

  // As an editor that keeps the text chunks would leave it.
  const retouched = read('holiday.png');
  retouched[retouched.length - 20] ^= 1;
  write('holiday.png', retouched);
  await refuses('sample run --out holiday.png', '--overwrite');
  await succeeds('invert run --image nearest.png --steps 2 --out noise.safetensors');
  await refuses('sample run --out noise.safetensors', 'another kind of result');
});

test('a folder goes on numbering, also under two commands at once', async () => {
  await succeeds('sample run --n 2 --out d/');
  const before = contentsOf('d');
  await Promise.all(
    [1, 2].map((seed) => succeeds(`sample run --n 20 --batch-size 1 --seed ${seed} --out d/`)),
  );
  const after = contentsOf('d');
  expect([after.slice(0, 2), after.length, after.at(-1)[0]]).toEqual([before, 42, '00041.png']);
  await refuses('edit run --image d/00001.png --n 2 --out d/ --overwrite', IS_DATA);
  expect((await succeeds('sample run --n 2 --out d/ --overwrite')).stderr).toContain('40 older images');
});

test('a file that comes during the work is kept, and so is the work', async () => {
  const { child, ended } = await runningUntil(
    'sample run --n 300 --batch-size 1 --out late.safetensors',
    ({ stderr }) => stderr.includes('sampling'),
  );
  child.kill('SIGSTOP');
  write('late.safetensors', 'mine');
  write('late.partial.safetensors', 'mine too');
  child.kill('SIGCONT');
  expect((await ended).code).toBe(2);
  expect([String(read('late.safetensors')), String(read('late.partial.safetensors'))]).toEqual([
    'mine',
    'mine too',
  ]);
  expect(tensor('late.partial-2.safetensors').shape[0]).toBe(300);
});

test('finished images outlast a kill', async () => {
  mkdirSync(path('killed'));
  const { child, ended } = await runningUntil('sample run --n 100000 --batch-size 2 --out killed/a.png', () =>
    existsSync(path('killed/a.partial.png')),
  );
  child.kill('SIGKILL');
  await ended;
  expect((await sharp(path('killed/a.partial.png')).metadata()).width).toBeGreaterThan(8);
});

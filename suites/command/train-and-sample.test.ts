import { existsSync, readdirSync, symlinkSync } from 'node:fs';
import { writeSafetensors } from '@langevin/files';
import sharp from 'sharp';
import { beforeAll, expect, test } from 'vitest';
import { workspace } from '../../apps/cli/test/cli.js';

const { path, read, write, succeeds, refuses, tensor, rows } = workspace();
const TRAIN = 'train --data data --config tiny.yaml';

let output: { stdout: string; stderr: string };
beforeAll(async () => {
  output = await succeeds(`${TRAIN} --out run`);
  write('cut.safetensors', read('run/checkpoint.safetensors').subarray(0, 30_000));
  write('typo.yaml', 'training: { batch_size: 4 }');
  write('snake.yaml', 'model: { input_shape: [4, 4, 1] }');
  write('late.yaml', 'model: { type: ldm }\ntraining: { autoencoderSteps: 2400 }');
  write('broken.yaml', 'model: [');
  write('blank.yaml', '\r\n');
});

test('a run fills its folder, and reports on standard error', async () => {
  expect(readdirSync(path('run')).sort()).toEqual([
    'checkpoint.safetensors',
    'data.json',
    'loss.svg',
    'metrics.jsonl',
    'samples.png',
  ]);
  expect(rows('run').map(({ step, loss, imagesPerSecond }) => [step, loss > 0, imagesPerSecond > 0])).toEqual(
    [1, 2, 3, 4, 5, 6].map((step) => [step, true, true]),
  );
  expect(await sharp(path('run/samples.png')).metadata()).toMatchObject({ width: 16, channels: 1 });
  expect(output).toMatchObject({
    stdout: '',
    stderr: expect.stringMatching(/loss [\d.]+ \| [\d.]+ images\/s \| \d+s left/),
  });
});

test('the same seed gives the same bytes on any number of threads', async () => {
  await succeeds(`${TRAIN} --out three`, { env: { LANGEVIN_THREADS: '3' } });
  await succeeds(`${TRAIN} --out other --seed 1`);
  for (const file of ['checkpoint.safetensors', 'samples.png']) {
    expect(['three', 'other'].map((run) => read(`${run}/${file}`).equals(read(`run/${file}`)))).toEqual([
      true,
      false,
    ]);
  }
});

test('the built-in data trains with no other flag, and resumes when it is named, as by npm start', async () => {
  write('quiet.yaml', 'training: { previewEvery: 0 }');
  const line = 'train --out quickstart --steps 2 --config quiet.yaml';
  expect((await succeeds(line)).stderr).toMatch('9,936 images of 28×28×1 in 10 classes');
  symlinkSync(new URL('../../apps/cli/data/fashion-mnist', import.meta.url), path('fashion'));
  await succeeds(`${line} --resume --data fashion`);
  expect(JSON.parse(read('quickstart/data.json'))).toEqual({ builtIn: true });
  expect([rows('quickstart').length, existsSync(path('quickstart/samples.png'))]).toEqual([2, false]);
});

test('a run is replaced only on request', async () => {
  await succeeds(`${TRAIN} --out again`);
  await refuses(`${TRAIN} --out again`, 'already holds a run');
  await refuses('train --data nowhere --out again --overwrite', 'nowhere does not exist');
  write('far.yaml', 'training: { augment: { shift: 8 } }');
  await refuses(
    'train --data data --config far.yaml --from ./again --out again --overwrite',
    'augment.shift is 8',
  );
  expect(rows('again')).toHaveLength(6);
  await succeeds(`${TRAIN} --out again --overwrite --steps 2`);
  expect(rows('again')).toHaveLength(2);
});

test('running out of memory suggests a smaller batch, and leaves the folder free', async () => {
  write(
    'huge.yaml',
    'model: { inputShape: [1024, 1024, 1], backbone: { hiddenDims: [1024], midBlock: false } }\ntraining: { batchSize: 1 }',
  );
  await refuses('train --data data --config huge.yaml --out huge', /out of memory.*smaller batch/);
  expect(existsSync(path('huge'))).toBe(false);
});

test('a tensor, a folder and a grid hold the same images', async () => {
  for (const out of ['x.safetensors', 'each/', 'x.png'])
    await succeeds(`sample run --n 3 --class light,0 --seed 2 --out ${out}`);
  const { shape, values } = tensor('x.safetensors');
  const pixels = (image) => image.greyscale().raw().toBuffer();
  const third = Buffer.from([...values.subarray(128)].map((value) => Math.round((value + 1) * 127.5)));
  expect([shape, readdirSync(path('each'))]).toEqual([
    [3, 8, 8, 1],
    ['00000.png', '00001.png', '00002.png'],
  ]);
  expect(await pixels(sharp(path('each/00002.png')))).toEqual(third);
  expect(await pixels(sharp(path('x.png')).extract({ left: 0, top: 8, width: 8, height: 8 }))).toEqual(third);
});

test('with --noise, the seed plays no part in a deterministic sampler', async () => {
  write(
    'noise.safetensors',
    writeSafetensors({
      noise: { shape: [2, 8, 8, 1], values: new Float32Array(128).map((_, index) => Math.sin(index)) },
    }),
  );
  for (const seed of [1, 2])
    await succeeds(`sample run --noise noise.safetensors --seed ${seed} --out ${seed}.safetensors`);
  expect(tensor('1.safetensors')).toEqual(tensor('2.safetensors'));
});

test.concurrent.each([
  ['train --out a --steps ten', 'Expected a whole number'],
  ['train --out b --stepz 3', 'Did you mean --steps?'],
  ['train --out c --config typo.yaml', 'Did you mean "batchSize"?'],
  ['preview --data data --config snake.yaml --out x.png', 'Did you mean "inputShape"?'],
  ['train --out f --config late.yaml', 'leaves none of the 2400 steps'],
  ['train --out d --config broken.yaml', 'broken.yaml is not valid YAML or JSON'],
  ['train --out g --config blank.yaml', 'blank.yaml is empty'],
  ['train --out e --config none.yaml', 'none.yaml does not exist'],
  ['train --out tiny.yaml', 'tiny.yaml needs a folder'],
  ['sample cut.safetensors --out x.png', 'cut.safetensors is cut off'],
  ['sample data --out x.png', 'data is not a run folder'],
  ['sample run --out x.jpg', 'must end in .png'],
  ['sample run --out run/checkpoint.safetensors', 'holds a model'],
  ['sample run --out x.png --class ligth', /Unknown class "ligth".*light/],
])('`%s` gets one message and exit 2', refuses);

import { mkdirSync } from 'node:fs';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { loadModel } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import sharp from 'sharp';
import { beforeAll, expect, test } from 'vitest';
import { workspace } from '../../apps/cli/test/cli.js';
import { tinyEncoder } from '../../packages/text/test/tiny.js';

const { path, read, write, writePairs, succeeds, refuses, tensor, rows } = workspace();
const TRAIN = 'train --backend wasm --data sharp';
const config = (model = ''): string =>
  `model: { backbone: { hiddenDims: [4, 8] }, numInferenceSteps: 2, ${model} }
training: { batchSize: 4, steps: 4, learningRateSchedule: constant, warmupSteps: 0, previewEvery: 0, validationSize: 0 }`;
const losses = (run: string): number[] => rows(run).map(({ loss }) => loss);

beforeAll(async () => {
  await writePairs();
  write('tiny.yaml', config());
  await succeeds(`${TRAIN} --condition small --config tiny.yaml --out paired`);
});

test('a run remembers that lines are drawn, and resumes to the same losses', async () => {
  mkdirSync(path('t5'));
  for (const [name, bytes] of tinyEncoder('t5')) write(`t5/${name}`, bytes);
  for (let index = 0; index < 24; index++)
    write(`sharp/${String(index).padStart(5, '0')}.txt`, 'dark\npale blue\n');
  const text = `${TRAIN} --text-encoder t5 --config tiny.yaml`;
  await refuses(`${text} --out whole`, /24 caption files .*--caption-lines draw/);
  await succeeds(`${text} --caption-lines draw --out whole`);
  await succeeds(`${text} --caption-lines draw --out halves --steps 2`);
  await succeeds('train --backend wasm --out halves --resume --steps 4');
  expect(losses('halves')).toEqual(losses('whole'));
  const { stdout } = await succeeds(
    'preview --data sharp --text-encoder t5 --caption-lines draw --n 1 --out seen.png',
  );
  expect(stdout).toBe('0\tdark\n0\tpale blue\n');
});

test('with --size, a larger condition is used whole, as the library uses its tensor', async () => {
  const bytes = Uint8Array.from({ length: 16 }, (_, pixel) => (pixel % 3 ? 0 : 255));
  await sharp(bytes, { raw: { width: 4, height: 4, channels: 1 } }).toFile(path('in.png'));
  await succeeds('sample paired --backend wasm --condition in.png --size 16x16 --out x.safetensors');
  await useBackend(wasm({ threads: 1 }));
  const image = tf.tensor(
    Float32Array.from(bytes, (byte) => byte / 127.5 - 1),
    [1, 4, 4, 1],
  );
  const model = loadModel(read('paired/checkpoint.safetensors'));
  const images = await model.generate({ condition: { image }, shape: [16, 16, 3], nSamples: 1, seed: 0 });
  expect(tensor('x.safetensors').values).toEqual(await images.data());
});

test('--from refuses conditions that it would reduce, unless the config asks for that', async () => {
  const tune = `${TRAIN} --from paired --condition sharp --steps 1 --out tuned`;
  await refuses(tune, /read as 8×8×3, but .* 2×2×1/);
  write('reduce.yaml', config('condition: { image: [2, 2, 1] }'));
  await succeeds(`${tune} --config reduce.yaml`);
});

test('preview replaces neither its data nor a picture that it did not draw', async () => {
  const before = read('sharp/00000.png');
  write('holiday.png', before);
  for (const out of ['holiday.png', 'sharp/00000.png --overwrite', 'small/00000.png --overwrite'])
    await refuses(`preview --data sharp --condition small --out ${out}`, /\.png/);
  expect([read('holiday.png'), read('sharp/00000.png')]).toEqual([before, before]);
});

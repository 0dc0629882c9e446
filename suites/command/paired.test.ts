import { copyFileSync, cpSync, mkdirSync } from 'node:fs';
import sharp from 'sharp';
import { beforeAll, expect, test } from 'vitest';
import { workspace } from '../../apps/cli/test/cli.js';

const { path, read, write, writePairs, succeeds, refuses, tensor, rows } = workspace();
const TRAIN = 'train --backend wasm --data sharp --condition small';
const config = (model = '', training = '') =>
  `model: { backbone: { hiddenDims: [4, 8] }, numInferenceSteps: 2, ${model} }
training: { batchSize: 4, steps: 4, learningRateSchedule: constant, warmupSteps: 0, ${training} }`;
const losses = (run) => rows(run).map(({ loss }) => loss);
const drawn = async (line) => {
  await succeeds(`${line} --backend wasm --out x.safetensors`);
  return tensor('x.safetensors');
};

beforeAll(async () => {
  await writePairs();
  write('pairs.yaml', config());
  copyFileSync(path('sharp/00001.png'), path('sharp/alone.png'));
  mkdirSync(path('two'));
  for (const name of ['00000.png', '00023.png']) copyFileSync(path(`small/${name}`), path(`two/${name}`));
  const { stderr } = await succeeds(`${TRAIN} --config pairs.yaml --out run`);
  expect(stderr).toMatch(/1 image \(sharp.alone\.png\).*condition of 2×2×1/s);
});

test('samples.png shows a held-out condition, the result and the truth', async () => {
  const pixels = await sharp(path('run/samples.png')).raw().toBuffer();
  const [condition, truth] = [0, 16].map((column) => [...pixels.subarray(3 * column, 3 * column + 3)]);
  expect([condition, truth]).toEqual([Array(3).fill(truth[0]), [truth[0], truth[0], 255]]);
});

test('a run resumes without its flags, and only on the same conditions', async () => {
  await succeeds(`${TRAIN} --config pairs.yaml --out halves --steps 2`);
  cpSync(path('small'), path('changed'), { recursive: true });
  copyFileSync(path('small/00009.png'), path('changed/00002.png'));
  await refuses('train --backend wasm --out halves --resume --steps 4 --condition changed', /other data/);
  await succeeds('train --backend wasm --out halves --resume --steps 4');
  expect(losses('halves')).toEqual(losses('run'));
});

test('sample draws one image a file, and image i gets file i mod k', async () => {
  expect((await drawn('sample run --condition two')).shape).toEqual([2, 8, 8, 3]);
  const [both, first] = [
    await drawn('sample run --condition two --n 3'),
    await drawn('sample run --condition two/00000.png --n 3'),
  ].map(({ values }) => [0, 1, 2].map((index) => String(values.slice(192 * index, 192 * (index + 1)))));
  expect(both.map((image, index) => image === first[index])).toEqual([true, false, true]);
});

test('a condition of another shape is used whole, as a --size of that shape would use it', async () => {
  const ramp = Uint8Array.from({ length: 8 }, (_, at) => 80 * (at % 4));
  await sharp(ramp, { raw: { width: 4, height: 2, channels: 1 } }).toFile(path('wide.png'));
  const whole = await drawn('sample run --condition wide.png');
  expect(whole.shape).toEqual([1, 8, 16, 3]);
  expect(whole).toEqual(await drawn('sample run --condition wide.png --size 16x8'));
});

test('a missing condition names the flag, and no output replaces one', async () => {
  const before = read('small/00000.png');
  await refuses('sample run --backend wasm --out x.png', /Give --condition/);
  await refuses('train --backend wasm --from run --data sharp --out other', /Give --condition/);
  await refuses('sample run --backend wasm --condition two --out two/', /is an input/);
  await refuses('sample run --backend wasm --condition two --out small/', /is an input/);
  expect(read('small/00000.png')).toEqual(before);
});

test('the other commands take conditions, and eval and distill find those of the run', async () => {
  const [image, condition] = ['sharp/00003.png', '--condition small/00003.png'];
  expect((await drawn(`edit run --image ${image} ${condition} --n 2`)).shape[0]).toBe(2);
  expect((await drawn(`inpaint run --image ${image} --mask sharp/00023.png ${condition}`)).shape[0]).toBe(1);
  expect(
    (await drawn(`interpolate run --from ${image} --to ${image} --frames 3 --steps 2 ${condition}`)).shape[0],
  ).toBe(3);
  await succeeds(`invert run --backend wasm --image ${image} ${condition} --steps 2 --out noise.safetensors`);
  expect((await drawn(`sample run --noise noise.safetensors ${condition}`)).shape[0]).toBe(1);
  expect(JSON.parse((await succeeds('eval run --backend wasm --n 4')).stdout)).not.toEqual({});
  await succeeds('distill run --backend wasm --out student --to-steps 1 --from-steps 2 --steps-per-round 2');
  expect(read('student/data.json')).toEqual(read('run/data.json'));
  await succeeds('preview --data sharp --condition small --n 2 --out seen.safetensors');
  const { values } = tensor('seen.safetensors');
  expect([0, 1, 2, 3].map((index) => Math.round((values[192 * index + 2] + 1) * 127.5))).toEqual([
    0, 255, 10, 255,
  ]);
});

test('a model that gains a condition starts by drawing what it drew before', async () => {
  write('plain.yaml', config('', 'previewEvery: 0'));
  await succeeds('train --backend wasm --data sharp --config plain.yaml --out plain');
  await refuses('sample plain --backend wasm --condition two --out x.png', /takes no --condition/);
  write('still.yaml', 'training: { steps: 1, learningRate: 1e-12, previewEvery: 0 }');
  await succeeds(`${TRAIN} --from plain --config still.yaml --out gained`);
  const [before, after] = [await drawn('sample plain --n 2'), await drawn('sample gained --condition two')];
  expect([...after.values]).toEqual([...before.values].map((value) => expect.closeTo(value, 4)));
});

test('a latent model trains on pairs', async () => {
  write('latent.yaml', config('type: ldm'));
  await succeeds(`${TRAIN} --config latent.yaml --out latent`);
  expect((await drawn('sample latent --condition two')).shape).toEqual([2, 8, 8, 3]);
});

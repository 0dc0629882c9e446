// `train --minutes` on pictures that pass for photographs, with a feature network of random weights.
import { mkdirSync, rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { readSafetensors } from '@langevin/files';
import sharp from 'sharp';
import { beforeAll, expect, test } from 'vitest';
import { workspace } from '../../apps/cli/test/cli.js';
import { startEmptyHub, writeResnet, writeScenes } from '../../packages/photos/test/tiny.js';
import { tinyEncoder } from '../../packages/text/test/tiny.js';

const { path, read, write, succeeds, refuses, start, rows } = workspace();
const local = { env: { LANGEVIN_FEATURES: path('resnet') } };
const TRAIN = 'train --data photos --config small.yaml';
const losses = (run) => rows(run).map(({ loss }) => loss);
const modelOf = (run) => JSON.parse(readSafetensors(read(`${run}/checkpoint.safetensors`)).metadata.model);

let printed = '';

beforeAll(async () => {
  write(
    'small.yaml',
    'model: { backbone: { hiddenDims: [8, 16] }, numInferenceSteps: 2 }\ntraining: { batchSize: 2 }',
  );
  writeResnet(path('resnet'));
  await writeScenes(path('photos'), 52, 48);
  printed = (await succeeds(`${TRAIN} --minutes 0.15 --out run`, local)).stderr;
});

test('the run says what it chose, its plan repeats it, and it goes on', async () => {
  expect(printed).toMatch(/Choice: latents and prior knowledge, since the pictures are photographs/);
  expect(printed).not.toMatch(/plain JavaScript/);
  expect(modelOf('run')).toMatchObject({
    codec: { pretrained: 'photos' },
    conditions: { code: { type: 'code' } },
  });
  await succeeds('train --data photos --config run/plan.json --out again', local);
  expect(losses('again')).toEqual(losses('run'));
  await succeeds(`train --out again --resume --steps ${rows('run').length + 3}`, local);
  expect(rows('again')).toHaveLength(rows('run').length + 3);
  await refuses('train --out again --resume --size 64', /draws 48x48/);
});

test('it samples, edits and is judged with no feature network', async () => {
  const nowhere = { env: { LANGEVIN_FEATURES: path('nowhere') } };
  const half = sharp({ create: { width: 48, height: 24, channels: 3, background: 'white' } });
  await half.extend({ top: 24, background: 'black' }).toFile(path('mask.png'));
  for (const line of [
    'sample run --n 2 --class red --out sampled.png',
    'edit run --image photos/red/0.png --out edited.png',
    'inpaint run --image photos/red/0.png --mask mask.png --out painted.png',
    'interpolate run --from photos/red/0.png --to photos/blue/1.png --frames 3 --steps 2 --out between.png',
    'eval run --n 8 --out nearest.png',
  ])
    expect((await succeeds(line, nowhere)).stderr).not.toMatch(/Warning/);
  await refuses('convert run --to diffusers --out folder', /no pipeline for a flow model/);
});

test('it is fine-tuned on other pictures, and distilled', async () => {
  await writeScenes(path('others'), 20, 48);
  await succeeds('train --from run --data others --steps 2 --out tuned', local);
  const few = await succeeds('train --from run --data others/red --steps 1 --out few', local);
  expect(few.stderr).toMatch(/goes on drawing the codes of its earlier data/);
  await refuses('train --from run --data others --size 64 --out larger', /draws only 48x48/);
  await succeeds('train --from run --data others --steps 2 --lora-rank 2 --out adapted', local);
  await succeeds(
    'distill run --from-steps 2 --to-steps 1 --steps-per-round 2 --batch-size 2 --out student',
    local,
  );
  for (const run of ['tuned', 'adapted', 'student'])
    expect(modelOf(run).conditions).toEqual(modelOf('run').conditions);
});

test('with no feature network in reach, a new run says what it gave up, and an old one why it cannot go on', async () => {
  const env = { HF_ENDPOINT: await startEmptyHub(), LANGEVIN_CACHE: path('cache') };
  const { stderr } = await succeeds(`${TRAIN} --minutes 0.05 --size 68x52 --out offline`, { env });
  expect(stderr).toMatch(/Warning: the run goes without codes and alignment/);
  expect(modelOf('offline')).toMatchObject({ inputShape: [52, 68, 3], codec: { pretrained: 'photos' } });
  expect(modelOf('offline').conditions).toEqual({});
  const resumed = await start('train --out run --resume --minutes 9', { env }).ended;
  expect(resumed).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/feature network is out of reach/),
  });
});

test('a size that the grid does not divide needs no slow op', async () => {
  const { stderr } = await succeeds(`${TRAIN} --minutes 0.02 --size 68x52 --out odd`, local);
  expect(stderr).toMatch(/Choice: latents/);
  expect(stderr).not.toMatch(/plain JavaScript/);
});

test.each([
  [140, '128×128×3'],
  [260, '256×256×3'],
])('a long run on pictures of %i pixels learns them at %s', async (side, shape) => {
  await writeScenes(path(`large-${side}`), 2, side);
  const { child, output, ended } = start(
    `train --data large-${side} --config small.yaml --minutes 99999 --out long-${side}`,
    local,
  );
  while (child.exitCode === null && !output.stderr.includes('Plan:')) await sleep(50);
  child.kill('SIGKILL');
  expect((await ended).stderr).toContain(`Data: 2 images of ${shape}`);
});

test('captions take the place of codes', async () => {
  mkdirSync(path('t5'));
  for (const [name, bytes] of tinyEncoder('t5')) write(`t5/${name}`, bytes);
  await writeScenes(path('captioned'), 52, 48);
  for (let index = 0; index < 52; index++)
    write(`captioned/${index % 2 ? 'blue' : 'red'}/${index}.txt`, 'abc'[index % 3]);
  await succeeds(
    'train --data captioned --text-encoder t5 --config small.yaml --minutes 0.1 --out text',
    local,
  );
  expect(modelOf('text').codec.pretrained).toBe('photos');
  expect(Object.keys(modelOf('text').conditions)).toEqual(['sequence']);
  rmSync(path('captioned'), { recursive: true });
  await succeeds('sample text --prompt a --out prompted.png');
});

test.each([
  ['model: { codec: { type: pixels } }', '', /no prior knowledge, since the config sets model.codec/],
  ['model: { backbone: { hiddenDims: [8] } }', ' --size 32', /pixels, since the pictures are under 48/],
])('under %s%s it stays in pixels', async (config, flags, reason) => {
  write('own.yaml', `${config}\ntraining: { batchSize: 2, previewEvery: 0 }`);
  const { stderr } = await succeeds(
    `train --data photos --config own.yaml --minutes 0.02 --overwrite --out own${flags}`,
  );
  expect(stderr).toMatch(reason);
  expect(modelOf('own').codec.type).toBe('pixels');
});

test('--size resizes arrays and keeps them grey, and must agree with a config', async () => {
  await succeeds('train --data data --config tiny.yaml --size 12x4 --out sized');
  expect(modelOf('sized').inputShape).toEqual([4, 12, 1]);
  write('shaped.yaml', 'model: { inputShape: [8, 8, 1] }');
  await refuses(
    'train --data data --config shaped.yaml --size 12x4 --out both',
    /--size is 12x4, but model.inputShape/,
  );
});

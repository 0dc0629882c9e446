import { createHash } from 'node:crypto';
import {
  copyFileSync,
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  rmSync,
  statSync,
  symlinkSync,
} from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { readSafetensors } from '@langevin/files';
import { beforeAll, expect, test } from 'vitest';
import { workspace } from '../../apps/cli/test/cli.js';

const { path, read, write, start, succeeds, refuses, rows, tensor } = workspace();
const TRAIN = 'train --data data --config tiny.yaml';
const limited = (blocks) => ({ launcher: ['sh', '-c', `ulimit -f ${blocks}; exec "$@"`, 'sh'] });
const copyOfRun = (name) => cpSync(path('run'), path(name), { recursive: true });
const contentsOf = (folder) =>
  readdirSync(path(folder)).map((name) => [
    name,
    createHash('sha1')
      .update(read(`${folder}/${name}`))
      .digest('hex'),
  ]);
const stepOf = (file) => JSON.parse(readSafetensors(read(file)).metadata.training).state.step;
const withRate = (name, rate) =>
  write(
    name,
    `model: { backbone: { hiddenDims: [4, 8] }, numInferenceSteps: 3 }
training: { batchSize: 4, steps: 20, learningRate: ${rate}, checkpointEvery: 3, previewEvery: 0 }`,
  );

async function runningUntil(line, isReady) {
  const running = start(line);
  while (!isReady(running.output) && running.child.exitCode === null) await sleep(2);
  return running;
}
const hasRows = (run) => () => statSync(path(`${run}/metrics.jsonl`), { throwIfNoEntry: false })?.size > 1000;

beforeAll(async () => {
  await succeeds(`${TRAIN} --out run --steps 20`);
  withRate('infinite.yaml', '1e30');
  withRate('high.yaml', 10);
});

test.each([
  ['a full disk', `${TRAIN} --overwrite --out`, limited(40)],
  ['a loss that is not finite', 'train --data data --config infinite.yaml --overwrite --out', {}],
  ['a blow-up', 'train --data data --config high.yaml --overwrite --out', {}],
  ['no room for the lock', `${TRAIN} --overwrite --out`, limited(0)],
  [
    'a full disk under distill',
    'distill ./kept --steps-per-round 1 --to-steps 1 --from-steps 2 --overwrite --out',
    limited(20),
  ],
])('after %s, the run that was to be replaced is whole', async (_, line, options) => {
  copyOfRun('kept');
  const { code, stderr } = await start(`${line} kept`, options).ended;
  expect([code, stderr]).toEqual([1, expect.not.stringMatching(/\n\s+at /)]);
  expect(contentsOf('kept')).toEqual(contentsOf('run'));
});

test('a model that is replaced by its own student stays in the folder, and convert never replaces its run', async () => {
  copyOfRun('own');
  await refuses('convert own --to langevin --out own --overwrite', 'could then not resume');
  await succeeds('distill own --out own --overwrite --steps-per-round 1');
  expect(read('own/replaced.safetensors').equals(read('run/checkpoint.safetensors'))).toBe(true);
});

test.each([1, 4])('a student that blows up in %i steps replaces no run', async (steps) => {
  const out = `taken-${steps}`;
  copyOfRun(out);
  const { code, stderr } = await start(
    `distill run --out ${out} --overwrite --from-steps 2 --to-steps 1 --steps-per-round ${steps} --learning-rate 10`,
  ).ended;
  expect([code, stderr]).toEqual([1, expect.stringContaining('diverged')]);
  rmSync(path(`${out}/student.partial.safetensors`));
  expect(contentsOf(out)).toEqual(contentsOf('run'));
});

test('a student whose loss rose less far leaves the old model beside it', async () => {
  copyOfRun('shaken');
  await succeeds(
    'distill run --out shaken --overwrite --from-steps 2 --to-steps 1 --steps-per-round 8 --learning-rate 0.6',
  );
  expect(read('shaken/replaced.safetensors').equals(read('run/checkpoint.safetensors'))).toBe(true);
});

test('a run that spikes and then beats its starting loss still leaves the old model', async () => {
  copyOfRun('spiked');
  write(
    'spike.yaml',
    'model: { backbone: { hiddenDims: [8, 16] } }\ntraining: { learningRate: 3, previewEvery: 0 }',
  );
  const { stderr } = await succeeds(
    'train --data data --config spike.yaml --steps 30 --overwrite --out spiked',
  );
  expect(stderr).toContain('the loss spiked');
  expect(read('spiked/replaced.safetensors').equals(read('run/checkpoint.safetensors'))).toBe(true);
});

test('every model that a run starts from outlasts it, under any name in its folder', async () => {
  copyOfRun('chain');
  const original = read('run/checkpoint.safetensors');
  write('chain/earlier.safetensors', original);
  rmSync(path('chain/checkpoint.safetensors'));
  await refuses(`${TRAIN} --out chain --resume`, 'Copy that to checkpoint.safetensors');
  await succeeds(`${TRAIN} --from chain/earlier.safetensors --out chain --overwrite --steps 1`);
  const tuned = read('chain/checkpoint.safetensors');
  const quick = '--out chain --overwrite --from-steps 2 --to-steps 1 --steps-per-round 1';
  await succeeds(`distill chain ${quick}`);
  write('chain/student.partial.safetensors', original);
  await succeeds(`distill chain/student.partial.safetensors ${quick}`);
  expect(read('chain/replaced.safetensors').equals(original)).toBe(true);
  expect(read('chain/replaced-2.safetensors').equals(tuned)).toBe(true);
  expect(read('chain/student.partial.safetensors').equals(original)).toBe(true);
});

test('data is never replaced through a link, nor beside a checkpoint', async () => {
  await succeeds('preview --data data --n 2 --out originals/');
  for (const folder of ['by-folder', 'by-file']) mkdirSync(path(folder));
  symlinkSync(path('originals'), path('by-folder/cats'));
  symlinkSync(path('originals/00000.png'), path('by-file/cat.png'));
  await refuses('preview --data by-folder --out by-folder/cats/', 'is an input or training data');
  await refuses('preview --data by-file --out originals/', 'is an input or training data');
  copyFileSync(path('run/checkpoint.safetensors'), path('originals/checkpoint.safetensors'));
  await refuses('preview --data originals --out originals/', 'is an input or training data');
});

test('a stopped edit does not keep its finished images in place of its input', async () => {
  await succeeds('preview --data data --n 1 --out edited.partial.png');
  const before = read('edited.partial.png');
  const { child, ended } = await runningUntil(
    'edit run --image edited.partial.png --n 1000 --batch-size 1 --steps 1 --strength 1 --out edited.png',
    ({ stderr }) => /\d+\/1000/.test(stderr),
  );
  child.kill('SIGINT');
  expect((await ended).code).toBe(130);
  expect(read('edited.partial.png').equals(before)).toBe(true);
});

test('a blow-up leaves the last good checkpoint, and so does damage', async () => {
  copyOfRun('blown');
  const { stderr } = await succeeds('train --out blown --resume --config high.yaml --steps 40');
  expect(stderr).toContain('To go back to step 20');
  expect(read('blown/earlier.safetensors').equals(read('run/checkpoint.safetensors'))).toBe(true);
  const bytes = read('blown/checkpoint.safetensors');
  bytes[8 + bytes.readUint32LE(0) + 100] ^= 255;
  write('blown/checkpoint.safetensors', bytes);
  await refuses('sample blown --out x.png', /damaged.*checksum.*earlier.safetensors/);
  const renamed = read('run/checkpoint.safetensors');
  renamed[renamed.lastIndexOf('"ema/network/') + 13] ^= 1;
  write('blown/checkpoint.safetensors', renamed);
  await refuses('sample blown --out x.png', /copy.*earlier.safetensors/);
  copyFileSync(path('blown/earlier.safetensors'), path('blown/checkpoint.safetensors'));
  await succeeds('train --out blown --resume --steps 22');
  expect(rows('blown').map(({ loss }) => loss < 2)).toEqual(new Array(22).fill(true));
});

test.each(['SIGHUP', 'SIGINT'])('%s saves even when nobody reads the output', async (signal) => {
  const { child, ended } = await runningUntil(`${TRAIN} --out ${signal} --steps 100000`, hasRows(signal));
  await refuses(`convert run --to langevin --out ${signal} --overwrite`, 'in use by another run');
  child.stderr.destroy();
  child.kill(signal);
  await ended;
  expect(stepOf(`${signal}/checkpoint.safetensors`)).toBe(rows(signal).length);
});

test('a stopped sample keeps its finished images, and replaces no whole result with a part', async () => {
  const line = 'sample run --n 5000 --batch-size 2';
  await succeeds('sample run --n 2 --out whole.safetensors');
  const whole = tensor('whole.safetensors');
  const folder = await runningUntil(`${line} --out each/`, () => existsSync(path('each/00003.png')));
  folder.child.kill('SIGINT');
  const { code, stderr } = await folder.ended;
  expect([code, stderr]).toEqual([
    130,
    expect.stringContaining(`Wrote ${readdirSync(path('each')).length} images`),
  ]);
  const one = await runningUntil(`${line} --steps 1 --out whole.safetensors`, (output) =>
    output.stderr.includes('sampling'),
  );
  one.child.kill('SIGINT');
  await one.ended;
  expect(tensor('whole.safetensors')).toEqual(whole);
  expect(tensor('whole.partial.safetensors').shape[0]).toBeGreaterThanOrEqual(2);
});

test('a stopped distill keeps the student so far', async () => {
  const { child, ended } = await runningUntil(
    'distill run --out student --steps-per-round 100000',
    ({ stderr }) => stderr.includes('distilling'),
  );
  child.kill('SIGINT');
  expect((await ended).code).toBe(130);
  expect((await succeeds('sample student --n 1 --out student.png')).stderr).toContain('8/8');
});

test('a full disk replaces no image', async () => {
  await succeeds('sample run --n 5 --out s/');
  const before = contentsOf('s');
  expect((await start('sample run --n 5 --seed 1 --out s/ --overwrite', limited(0)).ended).code).toBe(1);
  expect(contentsOf('s')).toEqual(before);
});

test.concurrent.each([
  ['model: &m { backbone: *m }', 'contains itself'],
  ['training: { batchSize: 1000000 }', /hold at most \d+ samples/],
])('the config `%s` is refused', async (text, message) => {
  write(`${text.length}.yaml`, text);
  await refuses(`train --data data --config ${text.length}.yaml --out absurd-${text.length}`, message);
});

// A run never costs the user a model, an input or a permission.
import { chmodSync, cpSync, mkdirSync, readdirSync, renameSync, statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll, expect, test } from 'vitest';
import { workspace } from '../../apps/cli/test/cli.js';

const { path, read, write, writePairs, start, succeeds, refuses, rows } = workspace();
const TRAIN = 'train --data data --config tiny.yaml';
const copyOfRun = (name) => cpSync(path('run'), path(name), { recursive: true });
const modelsIn = (folder) => readdirSync(path(folder)).filter((name) => name.endsWith('.safetensors'));
const isOldModel = (file) => read(file).equals(read('run/checkpoint.safetensors'));

async function runningUntil(line, text) {
  const running = start(line);
  while (!running.output.stderr.includes(text) && running.child.exitCode === null) await sleep(2);
  return running;
}

async function stopped(line) {
  const { child, ended } = await runningUntil(line, 'training');
  child.kill('SIGINT');
  const { code, stderr } = await ended;
  expect(code, stderr).toBe(130);
  return stderr;
}

beforeAll(async () => {
  await writePairs();
  await succeeds(`${TRAIN} --out run --steps 20`);
  await succeeds('convert run --to diffusers --out base');
});

test('an overwritten model stays through stops and further overwrites, until a run has finished', async () => {
  copyOfRun('again');
  const line = `${TRAIN} --out again --overwrite --steps 5000`;
  expect(await stopped(line)).toMatch(/--resume in place of --overwrite.*\n.*again.overwritten.safetensors/);
  await stopped(line);
  expect(isOldModel('again/overwritten.safetensors')).toBe(true);
  await succeeds(`train --out again --resume --steps ${rows('again').length + 1}`);
  expect(modelsIn('again')).toEqual(['checkpoint.safetensors', 'earlier.safetensors']);
});

test('an overwritten model that the next run starts from is kept for good', async () => {
  copyOfRun('back');
  renameSync(path('back/checkpoint.safetensors'), path('back/overwritten.safetensors'));
  await refuses(`${TRAIN} --out back`, 'holds overwritten.safetensors');
  await succeeds(`${TRAIN} --from back/overwritten.safetensors --out back --overwrite --steps 1`);
  expect(isOldModel('back/replaced.safetensors')).toBe(true);
});

test('distill keeps the student so far when its data goes', async () => {
  // A smaller set is read whole at the start.
  for (let index = 0; index < 5001; index++) cpSync(path('sharp/00000.png'), path(`fleeting/${index}.png`));
  await succeeds('train --data fleeting --config tiny.yaml --out teacher --steps 1');
  const { ended } = await runningUntil(
    'distill teacher --out student --steps-per-round 1500 --batch-size 1',
    'distilling',
  );
  renameSync(path('fleeting'), path('fled'));
  expect((await ended).code).toBe(2);
  await succeeds('sample student --n 1 --out student.png');
});

test('no run hides or replaces an input', async () => {
  cpSync(path('sharp'), path('classes/cats'), { recursive: true });
  cpSync(path('sharp'), path('loose'), { recursive: true });
  cpSync(path('sharp/00000.png'), path('loose/samples.png'));
  cpSync(path('sharp'), path('shown/previews'), { recursive: true });
  mkdirSync(path('planned'));
  write('planned/plan.json', '{}');
  const files = () => readdirSync(path('.'), { recursive: true }).sort();
  const before = files();
  for (const [line, message] of [
    ['train --data data --from base --lora-rank 2 --out base --overwrite', 'would hide the model base'],
    ['train --data data --from base --out base/unet', 'would hide the diffusers model'],
    ['train --data data --from own-id --out own-id', 'would hide the model own-id'],
    ['distill base --data data --out base', 'would hide the model base'],
    ['train --data classes --out classes/cats', 'would hide pictures of classes'],
    ['train --data loose --out loose --overwrite', 'would hide pictures of loose'],
    ['train --data shown/previews --out shown --overwrite', 'would replace its input shown/previews'],
    ['train --data data --config planned/plan.json --out planned', 'would replace its input'],
    ['train --data data --out planned', 'holds plan.json'],
    ['train --out typo --resume', 'typo holds no run to resume'],
  ])
    await refuses(line, message);
  expect(files()).toEqual(before);
});

test('what the user has closed to others stays closed, and so do the files that follow it', async () => {
  copyOfRun('private');
  chmodSync(path('private/checkpoint.safetensors'), 0o600);
  chmodSync(path('private/samples.png'), 0o600);
  chmodSync(path('private/data.json'), 0o640);
  for (const flags of ['--resume --steps 22', '--overwrite']) {
    await succeeds(`${TRAIN} --out private ${flags}`);
    const modes = ['checkpoint.safetensors', 'samples.png', 'data.json'].map(
      (name) => statSync(path(`private/${name}`)).mode & 0o777,
    );
    expect(modes).toEqual([0o600, 0o600, 0o640]);
  }
});

test('a run names no home directory, and still finds its data', async () => {
  const env = { HOME: path('.') };
  await succeeds(`${TRAIN} --out at-home`, { env });
  expect(JSON.parse(read('at-home/data.json'))).toEqual({ path: '~/data' });
  await succeeds('train --out at-home --resume --steps 7', { env });
});

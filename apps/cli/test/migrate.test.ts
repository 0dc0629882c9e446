import { copyFileSync, cpSync, mkdirSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { Checkpoint } from '@langevin/models';
import { expect, test } from 'vitest';
import { storedRun, storedSource } from '../dist/run/stored.js';
import { workspace } from './cli.js';

const { path, write, succeeds, rows, tensor } = workspace();
const fixture = (name) => fileURLToPath(new URL(`fixtures/${name}`, import.meta.url));
/** For folders that are now listed otherwise, the losses that the first release gave after its checkpoint at step 2. */
const LOSSES = JSON.parse(readFileSync(fixture('data-0.1/losses.json'), 'utf8'));
const closeTo = (values) => values.map((value) => expect.closeTo(value, 4));

function resume(name, steps, flags = '') {
  return succeeds(`train --out ${name}/run --resume --steps ${steps} --backend wasm ${flags}`.trim());
}

function copyRun(name) {
  cpSync(fixture(`data-0.1/${name}`), path(name), { recursive: true });
  cpSync(fixture(`data-0.1/${name}.safetensors`), path(`${name}/run/checkpoint.safetensors`));
}

test('a run of the first release gets the values that it trained with, for keys that came later', () => {
  const { config, notes } = storedRun(Checkpoint.from(readFileSync(fixture('format-1.safetensors'))));
  expect(config).toMatchObject({ optimizer: 'adamw', timestepShift: 1, learningRate: 0.02 });
  expect(notes.run).toMatchObject({ steps: 6, validationSize: 1 });
});

test('the one condition of an old data.json is named image', () => {
  write('data.json', '{"path":"/a","condition":"/b"}');
  expect(storedSource(path('.'))).toEqual({ path: '/a', conditions: { image: '/b' } });
});

test.each(['splits', 'heading'])(
  'a run on the folder "%s" keeps its losses, also when it resumes again',
  async (name) => {
    copyRun(name);
    expect((await resume(name, 5, `--data ${name}`)).stderr).toContain('read as an earlier release read it');
    expect(rows(`${name}/run`).map(({ loss }) => loss)).toEqual(closeTo(LOSSES[name]));
    expect((await resume(name, 6)).stderr).not.toContain('earlier release');
  },
);

test('a run on a folder with a table keeps its losses', async () => {
  copyRun('table');
  await resume('table', 5, '--data table');
  expect(rows('table/run').map(({ loss }) => loss)).toEqual(closeTo(LOSSES.table));
});

test('a run on pictures that the first release misread goes on', async () => {
  copyRun('pixels');
  await resume('pixels', 5, '--data pixels');
  expect(rows('pixels/run').map(({ step }) => step)).toEqual([3, 4, 5]);
});

// The figures are what the code that wrote each file gave.
test.each([
  [1, [0.0332, -0.0704, 0.4941], [0.5796, 0.4354, 0.4684]],
  [2, [-0.1162, -0.3718, 0.1864], [0.4255, 0.4278, 0.5081]],
])('a checkpoint of format version %i opens and resumes', async (version, pixels, losses) => {
  const run = `format-${version}`;
  mkdirSync(path(run));
  copyFileSync(fixture(`${run}.safetensors`), path(`${run}/checkpoint.safetensors`));
  await succeeds(`sample ${run} --n 1 --class light --out old.safetensors`);
  await succeeds(`train --data data --out ${run} --resume --steps 9`);
  expect([...tensor('old.safetensors').values.subarray(0, 3)]).toEqual(
    pixels.map((value) => expect.closeTo(value, 3)),
  );
  expect(rows(run).map(({ step, loss }) => [step, loss])).toEqual(
    losses.map((loss, index) => [7 + index, expect.closeTo(loss, 3)]),
  );
});

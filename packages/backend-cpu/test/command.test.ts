import { cpSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { TINY_CONFIG, workspace } from '../../../apps/cli/test/cli.js';
import { canRunCpu } from './machine.js';

const { path, read, write, succeeds, refuses, rows } = workspace();
// At a constant learning rate, a run of three steps is the start of a run of six.
write(
  'steady.yaml',
  TINY_CONFIG.replace('steps: 6', 'steps: 6, warmupSteps: 0, learningRateSchedule: constant'),
);
const TRAIN = 'train --data data --config steady.yaml';
const lossesOf = (run) => rows(run).map(({ loss }) => loss);
const closeTo = (values) => values.map((value) => expect.closeTo(value, 4));

if (canRunCpu) {
  test('a run resumes on cpu to the same bytes, and across cpu and wasm to the same losses', async () => {
    const { stderr } = await succeeds(`${TRAIN} --out unbroken --backend cpu`, {
      env: { LANGEVIN_THREADS: '3' },
    });
    expect(stderr).toMatch(/Backend: cpu \(.*, 3 threads\)/);
    for (const backend of ['cpu', 'wasm'])
      await succeeds(`${TRAIN} --out ${backend} --steps 3 --backend ${backend}`);
    for (const [first, second] of [
      ['cpu', 'cpu'],
      ['cpu', 'wasm'],
      ['wasm', 'cpu'],
    ]) {
      const run = `${first}-${second}`;
      cpSync(path(first), path(run), { recursive: true });
      await succeeds(`train --out ${run} --resume --steps 6 --backend ${second}`);
      expect(lossesOf(run), run).toEqual(closeTo(lossesOf('unbroken')));
    }
    expect(read('cpu-cpu/checkpoint.safetensors').equals(read('unbroken/checkpoint.safetensors'))).toBe(true);
  });

  test('a run of 770e07e resumes on cpu to the same losses', async () => {
    const run = 'ddpm';
    const fixture = (name) => new URL(`../../../apps/cli/test/release/770e07e/${name}`, import.meta.url);
    cpSync(fixture(run), path(run), { recursive: true });
    await succeeds(`train --out ${run} --resume --backend cpu`);
    expect(lossesOf(run)).toEqual(closeTo(JSON.parse(readFileSync(fixture(`${run}.json`), 'utf8')).losses));
  });
} else {
  test('where it cannot run, --backend cpu says why and auto trains without it', async () => {
    await refuses(`${TRAIN} --out run --backend cpu`, /cpu: .*(no build|does not have)/);
    expect((await succeeds(`${TRAIN} --out run`)).stderr).toMatch(/Backend: (?!cpu)/);
  });
}

// How long a run takes is a matter for benchmarks/pictures.ts. These hold at any speed.
import { cpSync, existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { workspace } from '../../apps/cli/test/cli.js';

const { path, read, write, start, succeeds, refuses, rows } = workspace();

write(
  'small.yaml',
  'model: { backbone: { hiddenDims: [16] }, numInferenceSteps: 3 }\ntraining: { batchSize: 2, steps: 3 }',
);
const TRAIN = 'train --data data --config small.yaml';
const losses = (run) => rows(run).map(({ loss }) => loss);

test('a timed run prints its plan, and plan.json repeats it', async () => {
  const { stderr } = await succeeds(`${TRAIN} --minutes 0.08 --out timed`);
  expect(stderr).toMatch(/Plan: a UNet of 16.*batches of 2, muon/);
  const { steps } = JSON.parse(read('timed/plan.json')).training;
  expect(rows('timed')).toHaveLength(steps);
  await succeeds('train --data data --config timed/plan.json --out again');
  expect(losses('again')).toEqual(losses('timed'));
  expect((await succeeds(`${TRAIN} --minutes 0.08 --out timed --resume`)).stderr).toMatch(
    /already at its last step/,
  );
  await refuses('convert timed --to diffusers --out folder', /"patchSize": 1, "learnedPositions": false/);
});

test('a stopped run resumes by its plan, or to another length', async () => {
  const { child, ended } = start(`${TRAIN} --minutes 60 --out long`);
  const logged = () => (existsSync(path('long/metrics.jsonl')) ? read('long/metrics.jsonl').length : 0);
  while (child.exitCode === null && logged() < 15_000) await sleep(50);
  child.kill('SIGINT');
  expect((await ended).code).toBe(130);
  const { steps } = JSON.parse(read('long/plan.json')).training;
  cpSync(path('long'), path('short'), { recursive: true });

  const resumed = start(`${TRAIN} --minutes 60 --out long --resume`);
  while (resumed.child.exitCode === null && !resumed.output.stderr.includes('training')) await sleep(50);
  resumed.child.kill('SIGINT');
  expect((await resumed.ended).stderr).toContain(`the ${steps} steps that it recorded`);

  const longer = start(`${TRAIN} --minutes 90 --out long --resume`);
  while (longer.child.exitCode === null && !longer.output.stderr.includes('Changed')) await sleep(50);
  longer.child.kill('SIGINT');
  expect((await longer.ended).stderr).toMatch(
    /Changed settings:\n {2}training.minutes was 60, and is now 90\n\S/,
  );

  const last = rows('short').length + 20;
  expect((await succeeds(`train --out short --resume --steps ${last}`)).stderr).toMatch(
    /\d+ of 16 samples \(\d+%\) copy/,
  );
  await succeeds('train --data data --config short/plan.json --out unbroken');
  expect(losses('short')).toHaveLength(last);
  expect(losses('unbroken')).toEqual(losses('short'));
});

test('a time that makes no sense is refused', async () => {
  await refuses(`${TRAIN} --minutes 1 --steps 5 --out no`, /cannot be used with/);
  await refuses(`${TRAIN} --minutes 0 --out no`, /minutes/);
  await refuses(`${TRAIN} --minutes 1e9 --out no`, /525600/);
});

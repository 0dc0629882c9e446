import { appendFileSync, cpSync, existsSync, readdirSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll, expect, test } from 'vitest';
import { workspace } from '../../apps/cli/test/cli.js';

const { path, read, write, writeData, start, succeeds, refuses, rows, tensor } = workspace();
const TRAIN = 'train --data data --config long.yaml';
const lossesOf = (run) =>
  rows(run).map(({ step, loss, validationLoss, lossScale }) => [step, loss, validationLoss, lossScale]);

async function runningPast(step, line, run) {
  const running = start(line);
  const logged = () =>
    existsSync(path(`${run}/metrics.jsonl`))
      ? String(read(`${run}/metrics.jsonl`)).split('\n').length - 1
      : -1;
  while (logged() < step && running.child.exitCode === null) await sleep(2);
  return running;
}

beforeAll(async () => {
  write(
    'long.yaml',
    `model: { backbone: { hiddenDims: [4, 8], dropout: 0.1 }, numInferenceSteps: 2 }
training: { batchSize: 5, steps: 120, checkpointEvery: 7, previewEvery: 50, validateEvery: 20, emaUpdateEvery: 3, dtype: float16, augment: { flip: true } }`,
  );
  await succeeds(`${TRAIN} --out unbroken`);
});

test('after kill -9 and Ctrl-C, a run ends bit for bit where the unbroken one does', async () => {
  for (const [step, signal] of [
    [0, 'SIGKILL'],
    [14, 'SIGKILL'],
    [33, 'SIGINT'],
    [60, 'SIGKILL'],
  ]) {
    const { child, ended } = await runningPast(step, `${TRAIN} --out broken --resume`, 'broken');
    child.kill(signal);
    const { code, stderr } = await ended;
    if (signal === 'SIGINT')
      expect([code, stderr]).toEqual([
        130,
        expect.stringContaining(`saved at step ${rows('broken').length}.`),
      ]);
  }
  appendFileSync(path('broken/metrics.jsonl'), '{"step":');
  await succeeds('train --out broken --resume');
  for (const file of ['checkpoint.safetensors', 'samples.png', 'loss.svg', 'previews/step-000050.png']) {
    expect(read(`broken/${file}`).equals(read(`unbroken/${file}`)), file).toBe(true);
  }
  expect(lossesOf('broken')).toEqual(lossesOf('unbroken'));
  expect(
    rows('broken')
      .filter((row) => row.validationLoss > 0)
      .map(({ step }) => step),
  ).toEqual([20, 40, 60, 80, 100, 120]);
  expect(readdirSync(path('broken'))).toEqual(readdirSync(path('unbroken')));
});

test('two runs cannot share a folder', async () => {
  const { child, ended } = await runningPast(1, `${TRAIN} --out shared --steps 100000`, 'shared');
  try {
    await refuses(`${TRAIN} --out shared --resume`, `in use by another run: process ${child.pid}`);
  } finally {
    child.kill('SIGKILL');
    await ended;
  }
});

test('a write that fails keeps the last good checkpoint', async () => {
  await succeeds(`${TRAIN} --out full --steps 2`);
  const good = read('full/checkpoint.safetensors');
  const { code, stderr } = await start('train --out full --resume --steps 9', {
    launcher: ['sh', '-c', 'ulimit -f 40; exec "$@"', 'sh'],
  }).ended;
  expect([code, stderr]).toEqual([
    1,
    expect.stringMatching(/checkpoint.safetensors could not be written.*intact/),
  ]);
  expect([
    read('full/checkpoint.safetensors').equals(good),
    readdirSync(path('full')).filter((name) => name.endsWith('.tmp')),
  ]).toEqual([true, []]);
});

test('another model, other data or another seed is refused, with the difference', async () => {
  writeData('other', 9);
  write('wider.yaml', 'model: { backbone: { hiddenDims: [4, 12], dropout: 0.1 }, numInferenceSteps: 2 }');
  await refuses(
    'train --out unbroken --resume --config wider.yaml',
    'model.backbone.hiddenDims was [4,8], and is now [4,12]',
  );
  await refuses('train --out unbroken --resume --data other', 'trained on other data');
  await refuses('train --out unbroken --resume --seed 3', 'training.seed was 0, and is now 3');
});

test('a run that diverges stops with advice, and its checkpoint still samples', async () => {
  write(
    'wild.yaml',
    'model: { backbone: { hiddenDims: [4] } }\ntraining: { learningRate: 1e30, checkpointEvery: 1, previewEvery: 0 }',
  );
  const { code, stderr } = await start('train --data data --config wild.yaml --out wild').ended;
  expect([code, stderr]).toEqual([1, expect.stringContaining('Lower the learning rate')]);
  await succeeds('sample wild --n 1 --steps 2 --out wild.safetensors');
  expect(tensor('wild.safetensors').values.every(Number.isFinite)).toBe(true);
});

test.each(['an empty folder', 'a run'])(
  'a student that is stopped in %s resumes to the same bytes',
  async (place) => {
    const out = place.replaceAll(' ', '-');
    const line = 'distill unbroken --from-steps 8 --to-steps 2 --steps-per-round 150 --batch-size 2 --out';
    if (!existsSync(path('student'))) await succeeds(`${line} student --resume`);
    const isBesideRun = place === 'a run';
    if (isBesideRun) cpSync(path('unbroken'), path(out), { recursive: true });
    const { child, output, ended } = start(`${line} ${out} --overwrite`);
    while (!output.stderr.includes('distilling') && child.exitCode === null) await sleep(2);
    child.kill('SIGINT');
    expect((await ended).code).toBe(130);
    const isOldRun = () =>
      read(`${out}/checkpoint.safetensors`).equals(read('unbroken/checkpoint.safetensors'));
    expect(isOldRun()).toBe(isBesideRun);
    await refuses(`distill unbroken --out ${out} --resume --steps-per-round 151`, 'stepsPerRound is 150');
    if (!isBesideRun) await refuses(`train --out ${out} --resume`, 'distill --resume');
    await succeeds(`distill unbroken --out ${out} --resume`);
    expect(read(`${out}/checkpoint.safetensors`).equals(read('student/checkpoint.safetensors'))).toBe(true);
    expect(lossesOf(out)).toEqual(lossesOf('student'));
    expect(readdirSync(path(out)).filter((name) => name.endsWith('.safetensors'))).toHaveLength(1);
    await refuses(`${line} ${out} --resume`, 'no unfinished student');
  },
);

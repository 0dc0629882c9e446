import { execFileSync } from 'node:child_process';
import { chmodSync, existsSync, mkdirSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { BIN, workspace } from '../../apps/cli/test/cli.js';
import { writeResnet, writeScenes } from '../../packages/photos/test/tiny.js';
import { LOCAL_ONLY, MPIRUN } from '../../scripts/mpirun.js';

const { path, read, write, writeData, writePairs, start, succeeds, rows } = workspace();

const TRAIN = 'train --backend wasm --data data --config long.yaml';
const on = (ranks) => ({ launcher: [...MPIRUN, ...LOCAL_ONLY, '-n', String(ranks)] });
const expectLosses = (run, count) =>
  expect(rows(run).map(({ step, loss }) => [step, loss])).toEqual(
    rows('alone')
      .slice(0, count)
      .map(({ step, loss }) => [step, expect.closeTo(loss, 3)]),
  );

beforeAll(async () => {
  write(
    'long.yaml',
    'model: { backbone: { hiddenDims: [4, 8] } }\ntraining: { batchSize: 5, steps: 20, checkpointEvery: 5, previewEvery: 0, learningRateSchedule: constant, warmupSteps: 0 }',
  );
  await succeeds(`${TRAIN} --out alone`);
});

test('a run goes from two ranks to three to one, with one voice and one row a step', async () => {
  const { stderr } = await succeeds(`${TRAIN} --out moved --steps 7`, on(2));
  expect(stderr.match(/Ranks: 2|Done in/g)).toEqual(['Ranks: 2', 'Done in']);
  await succeeds('train --backend wasm --out moved --resume --steps 14', on(3));
  await succeeds('train --backend wasm --out moved --resume --steps 20');
  expectLosses('moved', 20);
});

test('two ranks distil as one does', async () => {
  const line =
    'distill alone --backend wasm --from-steps 4 --to-steps 1 --steps-per-round 4 --batch-size 5 --out';
  await succeeds(`${line} student`);
  const { stderr } = await succeeds(`${line} shared-student`, on(2));
  expect(stderr.match(/Ranks: 2|The student samples/g)).toEqual(['Ranks: 2', 'The student samples']);
  const losses = (run) => rows(run).map(({ loss }) => Math.log(loss));
  expect(losses('shared-student')).toEqual(losses('student').map((loss) => expect.closeTo(loss, 2)));
});

test('two ranks keep one clock, and Muon gives them the losses of one', async () => {
  write(
    'muon.yaml',
    'model: { backbone: { hiddenDims: [16] } }\ntraining: { batchSize: 4, previewEvery: 0 }',
  );
  await succeeds('train --backend wasm --data data --config muon.yaml --minutes 0.08 --out timed', on(2));
  await succeeds('train --backend wasm --data data --config timed/plan.json --out repeated');
  expect(rows('repeated')).toHaveLength(rows('timed').length);
  const first = (run) =>
    rows(run)
      .slice(0, 10)
      .map(({ loss }) => loss);
  expect(first('repeated')).toEqual(first('timed').map((loss) => expect.closeTo(loss, 2)));
});

test('two ranks learn photographs as one does', async () => {
  writeResnet(path('resnet'));
  await writeScenes(path('photos'), 52, 48);
  write(
    'photos.yaml',
    'model: { codec: { type: autoencoder, pretrained: photos }, backbone: { hiddenDims: [8, 16] } }\ntraining: { batchSize: 4, steps: 4, previewEvery: 0 }',
  );
  const [line, env] = [
    'train --data photos --config photos.yaml --out',
    { LANGEVIN_FEATURES: path('resnet') },
  ];
  await succeeds(`${line} photos-alone`, { env });
  await succeeds(`${line} photos-shared`, { ...on(2), env });
  expect(String(read('photos-shared/checkpoint.safetensors'))).toContain('conditions.code/means');
  expect(rows('photos-shared').map(({ loss }) => loss)).toEqual(
    rows('photos-alone').map(({ loss }) => expect.closeTo(loss, 3)),
  );
});

test('two ranks train on pairs as one does, and resume without the flags', async () => {
  await writePairs();
  const paired = 'train --backend wasm --data sharp --condition small --config long.yaml';
  await succeeds(`${paired} --out pairs-alone --steps 8`);
  await succeeds(`${paired} --out pairs --steps 4`, on(2));
  await succeeds('train --backend wasm --out pairs --resume --steps 8', on(2));
  expect(rows('pairs').map(({ loss }) => loss)).toEqual(
    rows('pairs-alone').map(({ loss }) => expect.closeTo(loss, 3)),
  );
});

test('a killed rank ends the job, and the run resumes', async () => {
  const { child, ended } = start(`${TRAIN} --out killed --steps 100000`, on(2));
  while (
    child.exitCode === null &&
    !(existsSync(path('killed/metrics.jsonl')) && read('killed/metrics.jsonl').length > 2000)
  )
    await sleep(5);
  const ranks = String(execFileSync('pgrep', ['-P', String(child.pid)]))
    .trim()
    .split('\n');
  process.kill(
    Number(ranks.find((pid) => readFileSync(`/proc/${pid}/environ`).includes('OMPI_COMM_WORLD_RANK=1'))),
    'SIGKILL',
  );
  const { code, stderr } = await ended;
  expect([code === 0, stderr]).toEqual([false, expect.stringMatching(/rank 1 .*signal 9/s)]);
  const steps = rows('killed').length + 3;
  await succeeds(`train --backend wasm --out killed --resume --steps ${steps}`, on(2));
  expect(rows('killed').map(({ step }) => step)).toEqual(
    Array.from({ length: steps }, (_, index) => index + 1),
  );
});

test('a rank that throws ends the job with the cause', async () => {
  write(
    'fault.mjs',
    `import { DiffusionTrainer } from ${JSON.stringify(new URL('../../packages/training/dist/index.js', import.meta.url))};
    if (process.env.OMPI_COMM_WORLD_RANK === '1') DiffusionTrainer.prototype.updateEma = () => { throw new Error('The device is on fire.'); };`,
  );
  const { code, stderr } = await start(`${TRAIN} --out thrown --plugin fault.mjs`, on(2)).ended;
  expect([code, stderr]).toEqual([1, expect.stringContaining('On rank 1: Error: The device is on fire.')]);
});

test.each([
  ['--seed 1', 'training.seed is 0 on rank 0, but 1'],
  ['--data other', 'data.fingerprint is'],
  ['--data absent', 'On rank 1: absent does not exist'],
])('a rank with %s is refused at the start', async (flag, message) => {
  if (!existsSync(path('other'))) writeData('other', 9);
  const odd = flag.startsWith('--data') ? TRAIN.replace('--data data', flag) : `${TRAIN} ${flag}`;
  const { code, stderr } = await start(
    `${TRAIN} --out odd : -n 1 ${process.execPath} ${BIN} ${odd} --out odd`,
    on(1),
  ).ended;
  expect([code, stderr.match(/error:/g).length, stderr, existsSync(path('odd'))]).toEqual([
    2,
    1,
    expect.stringContaining(message),
    false,
  ]);
});

test('under a launcher with no usable library, nothing trains', async () => {
  const { code, stderr } = await start(`${TRAIN} --out never`, {
    ...on(2),
    env: { LANGEVIN_MPI_LIBRARY: 'libm.so.6' },
  }).ended;
  expect([code, stderr, existsSync(path('never'))]).toEqual([
    2,
    expect.stringContaining('No usable Open MPI library'),
    false,
  ]);
});

test('two ranks train over TCP between two network namespaces', async () => {
  const [near, far] = ['near', 'far'].map((name) => `langevin-${name}-${process.pid}`);
  const ip = (line) => String(execFileSync('ip', line.split(' ')));
  for (const name of [near, far]) {
    ip(`netns add ${name}`);
    onTestFinished(() => void ip(`netns delete ${name}`));
  }
  ip(`-n ${near} link add wire type veth peer name wire netns ${far}`);
  for (const [index, name] of [near, far].entries()) {
    for (const line of [`address add 192.0.2.${index + 1}/24 dev wire`, 'link set wire up', 'link set lo up'])
      ip(`-n ${name} ${line}`);
  }
  // In place of ssh: the far host is the other namespace, under a host name of its own.
  mkdirSync(path('far'));
  write(
    'agent',
    `#!/bin/sh\nshift\nTMPDIR='${path('far')}' exec ip netns exec ${far} unshare --uts sh -c "hostname far; $*"\n`,
  );
  chmodSync(path('agent'), 0o755);
  const settings = {
    plm_rsh_agent: path('agent'),
    pml: 'ob1',
    btl: 'self,tcp',
    btl_tcp_if_include: 'wire',
    oob_tcp_if_include: 'wire',
  };
  const launcher = [
    'ip',
    'netns',
    'exec',
    near,
    ...MPIRUN,
    ...Object.entries(settings).flatMap((pair) => ['--mca', ...pair]),
    '--host',
    '192.0.2.1,192.0.2.2',
  ];
  await succeeds(`${TRAIN} --out wired`, { launcher });
  expectLosses('wired', 20);
  const [{ stats64 }] = JSON.parse(ip(`-n ${far} -json -stats link show wire`));
  // Twenty gradients of over 10,000 floats.
  expect(stats64.tx.bytes).toBeGreaterThan(20 * 4 * 10_000);
});

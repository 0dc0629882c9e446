// What differs between Open MPI 4, the mpirun on PATH, and 5, which is installed in the folder OPEN_MPI_5.
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, realpathSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { workspace } from '../../apps/cli/test/cli.js';
import { MPIRUN, SHARED_MEMORY } from '../../scripts/mpirun.js';

if (!process.env.OPEN_MPI_5)
  throw new Error('Set OPEN_MPI_5 to the DIR of `micromamba create -p DIR -c conda-forge openmpi=5`.');
const PREFIX = realpathSync(process.env.OPEN_MPI_5);
/** Open MPI 5 keeps to loopback only where there is no other interface. */
const ON_LOOPBACK = ['unshare', '--net', 'sh', '-c', 'ip link set lo up && exec "$@"', 'sh'];
const TRAIN = 'train --backend wasm --data data --config steady.yaml';

const { path, read, write, start, succeeds, rows } = workspace();

beforeAll(async () => {
  write(
    'steady.yaml',
    'model: { backbone: { hiddenDims: [4, 8] } }\ntraining: { batchSize: 5, checkpointEvery: 0, previewEvery: 0, learningRateSchedule: constant, warmupSteps: 0 }',
  );
  await succeeds(`${TRAIN} --out alone --steps 8`);
});

describe.each([
  [4, 'mpirun', '/usr/'],
  [5, `${PREFIX}/bin/mpirun`, `${PREFIX}/`],
])('Open MPI %i', (version, mpirun, home) => {
  const launcher = [...ON_LOOPBACK, mpirun, ...MPIRUN.slice(1), ...SHARED_MEMORY, '-n', '2'];

  beforeAll(() => expect(String(execFileSync(mpirun, ['--version']))).toContain(`(Open MPI) ${version}.`));

  test.each([
    ['return', 0],
    ['worker', 0],
    ['abort', 7],
  ])("ranks use their launcher's library, and the ending '%s' gives status %i", (ending, code) => {
    const program = fileURLToPath(new URL('ending.mjs', import.meta.url));
    const [command, ...words] = [...launcher, process.execPath, program, ending];
    const { status, stdout, stderr } = spawnSync(command, words, { encoding: 'utf8', timeout: 60_000 });
    expect(status, stderr).toBe(code);
    const { sum, library } = JSON.parse(stdout);
    expect([sum, library.slice(0, home.length)]).toEqual([3, home]);
  });

  test('SIGUSR2 to mpirun saves, and the run goes on with the losses of one process', async () => {
    const run = `run-${version}`;
    const { child, ended } = start(`${TRAIN} --out ${run} --steps 100000`, { launcher });
    onTestFinished(() => void child.kill());
    const hasStepped = () =>
      existsSync(path(`${run}/metrics.jsonl`)) && read(`${run}/metrics.jsonl`).length > 0;
    await expect.poll(hasStepped, { timeout: 60_000 }).toBe(true);
    child.kill('SIGUSR2');
    const { code, stderr } = await ended;
    const saved = rows(run).length;
    expect(stderr).toContain(`Stopped and saved at step ${saved}.`);
    expect([130, 140]).toContain(code);
    await succeeds(`train --backend wasm --out ${run} --resume --steps ${saved + 8}`, { launcher });
    expect(rows(run)).toHaveLength(saved + 8);
    expect(rows(run).slice(0, 8)).toMatchObject(
      rows('alone').map(({ step, loss }) => ({ step, loss: expect.closeTo(loss, 3) })),
    );
  });
});

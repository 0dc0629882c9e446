import { existsSync, mkdirSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { resolve } from 'node:path';
import { readSafetensors } from '@langevin/files';
import { expect, test, vi } from 'vitest';
import { workspace } from '../../apps/cli/test/cli.js';
import { slurmCluster } from './cluster.js';

const { path, read, write, writeData, rows } = workspace();
const run = slurmCluster();

const [SCRIPT] = /^#!\/bin\/bash\n#SBATCH.*?(?=^```)/ms.exec(readFileSync('docs/distributed.md', 'utf8'));
const STEPS = 100;
const PATIENCE = { timeout: 120_000, interval: 500 };

/** A user's folder, with what the manual's script names. Only a stop or the end saves a step. */
function project(name) {
  mkdirSync(path(name));
  symlinkSync(resolve('node_modules'), path(`${name}/node_modules`));
  writeData(`${name}/photos`);
  write(
    `${name}/photos.yaml`,
    `model: { backbone: { hiddenDims: [4] } }\ntraining: { batchSize: 4, steps: ${STEPS}, checkpointEvery: 0, previewEvery: 0, validateEvery: 0 }`,
  );
  return path(name);
}

/** Submits the script as it stands, for two ranks on the one node. */
async function submit(name, { slow = false, flags = [] } = {}) {
  const cwd = project(name);
  write(`${name}/train.sh`, SCRIPT);
  if (slow) write(`${name}/slow`, '');
  const variables = ['LANGEVIN_THREADS=1', `NODE_OPTIONS=--import=${new URL('pace.mjs', import.meta.url)}`];
  const id = await run(
    ['env', ...variables, 'sbatch', '--parsable', '--nodes=1', '--ntasks-per-node=2', ...flags, 'train.sh'],
    { cwd },
  );
  const text = (file) => (existsSync(path(`${name}/${file}`)) ? String(read(`${name}/${file}`)) : '');
  const log = () => text(`slurm-${id}.out`);
  const until = (check, pattern) =>
    vi.waitFor(async () => expect(await check(), log()).toMatch(pattern), PATIENCE);
  return {
    log,
    trains: () => until(() => text('runs/photos/metrics.jsonl'), '"step"'),
    shows: (pattern) => until(() => run(['scontrol', '--oneliner', 'show', 'job', id]), pattern),
    update: (setting) => run(['scontrol', 'update', `JobId=${id}`, setting]),
    losses: () => rows(`${name}/runs/photos`).map(({ step, loss }) => [step, loss]),
    checkpoint: () => readSafetensors(read(`${name}/runs/photos/checkpoint.safetensors`)),
  };
}

// Slurm looks at time limits every 30 s. The tests run together, so that they share one wait.
test.concurrent('near its time limit the job saves, is requeued, and ends as an unbroken one does', async () => {
  const job = await submit('requeued', { slow: true });
  await job.trains();
  await job.update('TimeLimit=5');
  const unbroken = await submit('unbroken');
  await job.shows('Restarts=1');
  await job.update('TimeLimit=24:00:00');
  rmSync(path('requeued/slow'));
  await job.shows(/JobState=COMPLETED.* Restarts=1 .*ExitCode=0:0/);
  await unbroken.shows(/JobState=COMPLETED.* Restarts=0 .*ExitCode=0:0/);
  expect(job.log()).toMatch(
    /Ranks: 2.*Stopped and saved at step ([1-9]\d*)\..*Ranks: 2.*resumed at step \1\n.*Done in/s,
  );
  expect(job.losses()).toHaveLength(STEPS);
  expect(job.losses()).toEqual(unbroken.losses());
  const tensors = ({ checkpoint }) =>
    [...checkpoint().tensors].map(([name, tensor]) => [name, tensor.read()]);
  expect(tensors(job)).toEqual(tensors(unbroken));
});

test.concurrent('a job that meets its limit with no warning still saves its last step', async () => {
  const job = await submit('unwarned', { slow: true, flags: ['--signal=B:CONT@1'] });
  await job.trains();
  await job.update('EndTime=now+2');
  await job.shows('JobState=TIMEOUT');
  expect(job.log()).toMatch('DUE TO TIME LIMIT');
  expect(JSON.parse(job.checkpoint().metadata.training).state.step).toBe(job.losses().length);
});

test.concurrent('a second SIGTERM cuts a slow save short, but not in a job', async () => {
  write(
    'twice.mjs',
    `import { setTimeout as sleep } from 'node:timers/promises';
    import { interruptible } from ${JSON.stringify(new URL('../../apps/cli/dist/terminal/interruption.js', import.meta.url))};
    await interruptible(async () => {
      for (const wait of [3000, 1000]) {
        process.kill(process.pid, 'SIGTERM');
        await sleep(wait);
      }
      console.log('saved');
    });`,
  );
  const outcome = (launcher) =>
    run([...launcher, 'node', path('twice.mjs')]).catch(({ code, stdout }) => [code, stdout]);
  expect([await outcome([]), await outcome(['srun'])]).toEqual([
    [143, ''],
    [143, 'saved\n'],
  ]);
});

const TRAIN = 'node_modules/.bin/langevin train --data photos --config photos.yaml --steps 2';
/** `script` gives srun the terminal that it needs. */
const inTerminal = (line, options) =>
  run(['script', '--quiet', '--return', '--command', line, '/dev/null'], options);

test.concurrent('a command typed under srun --pty runs alone, and a launch from there has all its ranks', async () => {
  const cwd = project('shell');
  write(
    'shell/size.mjs',
    "import { startMpi } from '@langevin/distributed'; const mpi = startMpi(); console.log('size', mpi.size); mpi.finish();",
  );
  const lines = [
    `${TRAIN} --out alone`,
    'node size.mjs',
    `srun --overlap --mpi=pmix -n 2 ${TRAIN} --out nested`,
  ];
  const output = await inTerminal('srun -n 2 --mpi=pmix --pty bash --norc +o history', {
    cwd,
    input: `${lines.join(' && ')}; exit\n`,
  });
  expect(output.match(/Ranks: \d|Done in|size \d/g)).toEqual(['Done in', 'size 1', 'Ranks: 2', 'Done in']);
});

test.concurrent('srun --pty with the command itself is a launch', async () => {
  const output = await inTerminal(`srun -n 2 --mpi=pmix --pty ${TRAIN} --out run`, {
    cwd: project('direct'),
  });
  expect(output).toMatch(/Ranks: 2.*Done in/s);
});

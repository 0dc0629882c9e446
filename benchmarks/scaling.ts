// Two one-thread ranks against two separate one-thread runs of the same work: npm run bench:scaling
import { execFileSync } from 'node:child_process';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { openDataset } from '@langevin/data/node';
import { startMpi } from '@langevin/distributed';
import { DDPMModel } from '@langevin/models';
import { DiffusionTrainer, type Reducer } from '@langevin/training';
import { LOCAL_ONLY, MPIRUN } from '../scripts/mpirun.js';
import { describeRatios, median } from './statistics.js';
import { WORKLOADS } from './workloads.js';

/** Many short rounds in the same two processes, so that a drift in the machine's speed falls on both sides alike. */
const [ROUNDS, STEPS] = [25, 15];
/** Until then the engine's compiler threads take a share of the cores. */
const WARM_UP_ROUNDS = 8;

/** Milliseconds, by process and then by step. */
type StepTimes = number[][];

/** Steps a millisecond, summed over the processes. */
function speedOf(times: StepTimes): number {
  return times.reduce((speed, steps) => speed + steps.length / steps.reduce((sum, time) => sum + time), 0);
}

/** The same steps, if each had waited for the slower process. */
function inLockstep([first, second]: StepTimes): StepTimes {
  const slower = first.map((time, step) => Math.max(time, second[step]));
  return [slower, slower];
}

async function measure(): Promise<void> {
  const mpi = startMpi();
  await useBackend(wasm({ threads: 1 }));
  const data = await openDataset('apps/cli/data/fashion-mnist');
  const { inputShape, numClasses, backbone, batch } = WORKLOADS.quickstart;
  const [apart, together] = [undefined, mpi].map((reducer: Reducer | undefined) => {
    const trainer = new DiffusionTrainer(new DDPMModel({ inputShape, numClasses, backbone }), { reducer });
    return async (): Promise<StepTimes> => {
      const times: number[] = [];
      await trainer.fit(data, {
        steps: STEPS,
        batchSize: batch * (reducer?.size ?? 1),
        onProgress() {
          // The command line's ranks also vote after each step on whether to stop.
          reducer?.sum(new Float32Array(1));
          times.push(performance.now());
        },
      });
      return mpi.gather(times.slice(1).map((time, step) => time - times[step]));
    };
  });
  const rounds: Record<'apart' | 'together', StepTimes>[] = [];
  for (let round = 0; round < WARM_UP_ROUNDS + ROUNDS; round++)
    rounds.push({ apart: await apart(), together: await together() });
  rounds.splice(0, WARM_UP_ROUNDS);
  if (mpi.rank === 0) {
    const ratios = rounds.map((round) => speedOf(round.together) / speedOf(round.apart));
    const limits = rounds.map((round) => speedOf(inLockstep(round.apart)) / speedOf(round.apart));
    console.log(`Two ranks over two separate runs: ${describeRatios(ratios)}`);
    console.log(`What the cores' uneven speed allows, with a free exchange: ${describeRatios(limits)}`);
    console.log(
      `One thread takes ${median(rounds.flatMap((round) => round.apart.flat())).toFixed(0)} ms for a step of ${batch} images`,
    );
  }
  mpi.finish();
}

const [, script, role] = process.argv;
if (role === 'rank') await measure();
else {
  const [launcher, ...words] = [...MPIRUN, ...LOCAL_ONLY, '-n', '2'];
  execFileSync(launcher, [...words, process.execPath, ...process.execArgv, script, 'rank'], {
    stdio: 'inherit',
  });
}

// The processes that train one run: this one alone, or all ranks of a launcher.
import { readFileSync } from 'node:fs';
import { InputError } from '@langevin/config';
import type { Mpi } from '@langevin/distributed';
import { candidatesFor } from '../backends.js';
import { messageOf } from '../failure.js';
import type { BackendName } from '../flags.js';
import { differences } from './differences.js';

/** This and the next are as in distributed/src/launcher.ts, which is optional and so cannot be asked. */
const RANK_COUNTS = ['OMPI_COMM_WORLD_SIZE', 'PMI_SIZE', 'MV2_COMM_WORLD_SIZE', 'SLURM_STEP_NUM_TASKS'];

function isTypedInSlurmShell({
  SLURM_PTY_PORT,
  SLURM_TASK_PID,
  OMPI_COMM_WORLD_SIZE,
}: NodeJS.ProcessEnv): boolean {
  if (!SLURM_PTY_PORT || OMPI_COMM_WORLD_SIZE) return false;
  const stat = readFileSync('/proc/self/stat', 'utf8');
  const [, , group, , terminal] = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  return terminal !== '0' && group !== SLURM_TASK_PID;
}

function isAlone(environment: NodeJS.ProcessEnv): boolean {
  if (isTypedInSlurmShell(environment)) return true;
  const ranks = RANK_COUNTS.map((name) => Number(environment[name])).find((count) => count >= 1);
  return ranks === undefined ? environment.PMIX_RANK === undefined : ranks === 1;
}

/** Nothing, unless a launcher has started several processes. They never go on separately. */
export async function joinRanks(backend: BackendName): Promise<Mpi | undefined> {
  if (isAlone(process.env)) return undefined;
  if (candidatesFor(backend)[0].name === 'cuda') (await import('@langevin/backend-node')).takeOwnGpu();
  const { startMpi } = await import('@langevin/distributed').catch((error: Error) => {
    throw new InputError(
      `Under an MPI launcher, training needs the package @langevin/distributed. ${error.message.split('\n')[0]}`,
    );
  });
  return startMpi();
}

/** A failure that every rank has learnt of, so that they can end in order with one message. */
export class SharedFailure extends InputError {}

/** Runs `work` on every rank. If it fails on any, it fails on all. */
export async function onEveryRank<T>(mpi: Mpi | undefined, work: () => Promise<T>): Promise<T> {
  if (!mpi) return work();
  const [outcome] = await Promise.allSettled([work()]);
  const failures = mpi.gather(outcome.status === 'rejected' ? messageOf(outcome.reason) : undefined);
  const rank = failures.findIndex(Boolean);
  if (rank < 0 && outcome.status === 'fulfilled') return outcome.value;
  throw new SharedFailure(`${rank > 0 ? `On rank ${rank}: ` : ''}${failures[rank]}`);
}

export function expectSameSetup(mpi: Mpi, setup: Record<string, unknown>): void {
  const [first, ...others] = mpi.gather(setup);
  for (const [index, other] of others.entries()) {
    const changes = Object.keys(first).flatMap((key) =>
      differences(first[key], other[key], key, ['is', ' on rank 0, but']),
    );
    if (changes.length > 0)
      throw new SharedFailure(`Rank ${index + 1} has another config or other data:\n${changes.join('\n')}`);
  }
}

/** A signal that aborts on all ranks after the same step, once `local` has on any. Call `vote` after each step. */
export function sharedStop(mpi: Mpi | undefined, local: AbortSignal): { signal: AbortSignal; vote(): void } {
  const controller = new AbortController();
  return {
    signal: mpi ? controller.signal : local,
    vote() {
      const votes = Float32Array.of(Number(local.aborted));
      mpi?.sum(votes);
      if (votes[0] === 0) return;
      process.exitCode ||= 130;
      controller.abort();
    },
  };
}

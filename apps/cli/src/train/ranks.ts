// The processes that train one run: this one alone, or all ranks of a launcher.
import { readFileSync } from 'node:fs';
import { InputError } from '@langevin/config';
import type { Mpi } from '@langevin/distributed';
import { type BackendName, candidatesFor } from '../devices/backends.js';
import { messageOf, reportFailure } from '../terminal/failure.js';
import { setSilent } from '../terminal/progress.js';
import { differences } from './differences.js';

/** This and the next are as in distributed/src/launcher.ts, which is optional and so cannot be asked. */
const RANK_COUNTS = ['OMPI_COMM_WORLD_SIZE', 'PMI_SIZE', 'MV2_COMM_WORLD_SIZE', 'SLURM_STEP_NUM_TASKS'];

function isTypedInSlurmShell(): boolean {
  const { SLURM_PTY_PORT, SLURM_TASK_PID, OMPI_COMM_WORLD_SIZE } = process.env;
  if (!SLURM_PTY_PORT || OMPI_COMM_WORLD_SIZE) return false;
  const stat = readFileSync('/proc/self/stat', 'utf8');
  const [, , group, , terminal] = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  return terminal !== '0' && group !== SLURM_TASK_PID;
}

function isAlone(): boolean {
  if (isTypedInSlurmShell()) return true;
  const ranks = RANK_COUNTS.map((name) => Number(process.env[name])).find((count) => count >= 1);
  return ranks === undefined ? process.env.PMIX_RANK === undefined : ranks === 1;
}

/** Nothing, unless a launcher has started several processes. They never go on separately. */
async function join(backend: BackendName): Promise<Mpi | undefined> {
  if (isAlone()) return undefined;
  if (candidatesFor(backend)[0].name === 'cuda') (await import('@langevin/backend-node')).takeOwnGpu();
  const { startMpi } = await import('@langevin/distributed').catch((error: Error) => {
    throw new InputError(
      `Under an MPI launcher, training needs the package @langevin/distributed. ${error.message.split('\n')[0]}`,
    );
  });
  return startMpi();
}

/** A failure that every rank has learnt of, so that they can end in order with one message. */
class SharedFailure extends InputError {}

export interface Stop {
  signal: AbortSignal;
  /** To be called after each step. */
  vote(): void;
}

export class Ranks {
  constructor(readonly mpi?: Mpi) {}

  gather<T>(value: T): T[] {
    return this.mpi?.gather(value) ?? [value];
  }

  /** Runs `work` on every rank. If it fails on any, it fails on all. */
  async together<T>(work: () => Promise<T>): Promise<T> {
    if (!this.mpi) return work();
    const [outcome] = await Promise.allSettled([work()]);
    const failures = this.gather(outcome.status === 'rejected' ? messageOf(outcome.reason) : undefined);
    const rank = failures.findIndex(Boolean);
    if (rank < 0 && outcome.status === 'fulfilled') return outcome.value;
    throw new SharedFailure(`${rank > 0 ? `On rank ${rank}: ` : ''}${failures[rank]}`);
  }

  expectSame(setup: Record<string, unknown>): void {
    const [first, ...others] = this.gather(setup);
    for (const [index, other] of others.entries()) {
      const wording = ['is', ' on rank 0, but'];
      const changes = Object.keys(first).flatMap((key) => differences(first[key], other[key], key, wording));
      if (changes.length > 0)
        throw new SharedFailure(`Rank ${index + 1} has another config or other data:\n${changes.join('\n')}`);
    }
  }

  /** A signal that aborts on all ranks after the same step, once `local` has on any. */
  sharedStop(local: AbortSignal): Stop {
    const controller = new AbortController();
    const vote = (): void => {
      const votes = Float32Array.of(Number(local.aborted));
      this.mpi?.sum(votes);
      if (votes[0] === 0) return;
      process.exitCode ||= 130;
      controller.abort();
    };
    return { signal: this.mpi ? controller.signal : local, vote };
  }
}

export async function withRanks(backend: BackendName, work: (ranks: Ranks) => Promise<void>): Promise<void> {
  const mpi = await join(backend);
  if (!mpi) return work(new Ranks());
  setSilent(mpi.rank > 0);
  await work(new Ranks(mpi)).catch((error) => {
    // A failure of this rank alone leaves the others waiting for it.
    const isShared = error instanceof SharedFailure;
    if (!isShared) setSilent(false);
    process.exitCode = reportFailure(error, isShared ? '' : `On rank ${mpi.rank}: `);
    if (!isShared) mpi.abort(process.exitCode);
  });
  mpi.finish();
}

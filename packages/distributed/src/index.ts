import { existsSync, readFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { InputError, usableCores } from '@langevin/config';
import { launchedRanks } from './launcher.js';
import { initialize, type OpenMpi } from './open-mpi.js';

/** Tells a trainer that a `sum` is synchronous and keeps nothing. In step with training/src/step/reducer.ts. */
const BORROWING = Symbol.for('langevin.borrowing');

/** The processes of one launch. Give it to a trainer as `reducer`. Every rank must make the same calls in the same order. */
export interface Mpi {
  readonly rank: number;
  readonly size: number;
  /** This rank's share of the cores that it may run on. */
  readonly threads: number;
  /** Replaces `values` with their sum over all ranks. */
  sum(values: Float32Array): void;
  /** The bytes of the rank `root`, on every rank. */
  broadcast(bytes: Uint8Array, root?: number): Uint8Array;
  /** Each rank's JSON value, in the order of the ranks. */
  gather<T>(value: T): T[];
  /** Call it last. A rank that exits without it ends the whole job as a failure. */
  finish(): void;
  /** Ends every rank now. */
  abort(exitCode?: number): void;
}

/** Ranks with the same text compete for the same cores. */
function coresHere(): string {
  const status = existsSync('/proc/self/status') ? readFileSync('/proc/self/status', 'utf8') : '';
  return `${hostname()} ${/Cpus_allowed_list:.*/.exec(status)}`;
}

/** One rank has nobody to ask. Under srun, Open MPI would look for the step's other tasks, or for PMIx. */
const ALONE: OpenMpi = {
  rank: 0,
  size: 1,
  sum() {},
  broadcast() {},
  finalize() {},
  abort: (exitCode) => process.exit(exitCode),
};

function join(): Mpi {
  const launched = launchedRanks(process.env);
  const mpi = launched === 1 ? ALONE : initialize();
  const { rank, size, sum } = mpi;
  if (launched !== undefined && launched !== size) {
    throw new InputError(
      `The launcher started ${launched} processes, but Open MPI sees ${size}. Use its own mpirun, or srun --mpi=pmix.`,
    );
  }
  const broadcast = (bytes: Uint8Array, root = 0): Uint8Array => {
    const length = Float64Array.of(bytes.length);
    mpi.broadcast(new Uint8Array(length.buffer), root);
    const result = rank === root ? bytes : new Uint8Array(length[0]);
    mpi.broadcast(result, root);
    return result;
  };
  const gather = <T>(value: T): T[] => {
    const own = new TextEncoder().encode(JSON.stringify({ value }));
    return Array.from(
      { length: size },
      (_, root) => JSON.parse(new TextDecoder().decode(broadcast(own, root))).value,
    );
  };
  const here = coresHere();
  const threads = Math.max(
    1,
    Math.floor(usableCores() / gather(here).filter((cores) => cores === here).length),
  );
  return {
    rank,
    size,
    threads,
    sum: Object.assign(sum, { [BORROWING]: true }),
    broadcast,
    gather,
    finish: mpi.finalize,
    abort: (exitCode = 1) => mpi.abort(exitCode),
  };
}

let joined: Mpi | undefined;

/** Joins the other ranks of an `mpirun`. Without a launcher, there is one rank. */
export function startMpi(): Mpi {
  joined ??= join();
  return joined;
}

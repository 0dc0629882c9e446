// The few calls of Open MPI that we use. Its handles are the addresses of symbols, which other MPIs do not have.
import { constants } from 'node:os';
import { join } from 'node:path';
import { InputError } from '@langevin/config';
import koffi from 'koffi';

const LIBRARIES = ['libmpi.so.40', 'libmpi.40.dylib', 'libmpi.so'];
/** MPI counts entries in a 32-bit int. */
const MAX_COUNT = 2 ** 28;

export interface OpenMpi {
  rank: number;
  size: number;
  sum(values: Float32Array): void;
  broadcast(bytes: Uint8Array, root: number): void;
  finalize(): void;
  abort(exitCode: number): void;
}

/** The mpirun of Open MPI 5 names the folder of its own library, and leaves it off the loader's path. */
function candidates({ LANGEVIN_MPI_LIBRARY: chosen, OMPI_LIBDIR_LOC: folder }: NodeJS.ProcessEnv): string[] {
  if (chosen) return [chosen];
  return [...(folder ? LIBRARIES.map((name) => join(folder, name)) : []), ...LIBRARIES];
}

/**
 * Where a user turns the hooks on, libc jumps into Open MPI's code, which must then stay until the process is gone.
 * koffi closes a library when Node shuts down. This second handle is never closed.
 */
function keepLoaded(name: string): void {
  koffi.load(null).func('void *dlopen(const char *name, int flags)')(name, constants.dlopen.RTLD_NOW);
}

/**
 * Open MPI and UCX would rewrite libc's `munmap` and its kin while Node's other threads are inside them, which can crash.
 * The hooks serve only the caches of RDMA registrations. `setenv`, since a worker's `process.env` is a copy.
 */
function avoidMemoryHooks(): void {
  const setenv = koffi.load(null).func('int setenv(const char *name, const char *value, int overwrite)');
  setenv('OMPI_MCA_memory', '^patcher', 0);
  setenv('UCX_MEM_EVENTS', 'no', 0);
}

function load(): ReturnType<typeof koffi.load> {
  avoidMemoryHooks();
  const names = candidates(process.env);
  const faults = [];
  for (const name of names) {
    try {
      // Global, since Open MPI's own plugins look for its symbols.
      const library = koffi.load(name, { global: true });
      library.symbol('ompi_mpi_comm_world');
      keepLoaded(name);
      return library;
    } catch (error) {
      faults.push((error as Error).message);
    }
  }
  throw new InputError(
    `No usable Open MPI library was found (${names[0]}: ${faults[0]}). Install Open MPI, or set LANGEVIN_MPI_LIBRARY to the path of its libmpi.`,
  );
}

export function initialize(): OpenMpi {
  const library = load();
  const [world, float, byte, add] = ['comm_world', 'float', 'byte', 'op_sum'].map((name) =>
    library.symbol(`ompi_mpi_${name}`),
  );
  const bind = (name: string, parameters: string): ((...values: unknown[]) => void) => {
    const call = library.func(`int ${name}(${parameters})`);
    return (...values) => {
      const code = call(...values);
      if (code !== 0) throw new Error(`${name} failed with code ${code}.`);
    };
  };
  const allreduce = bind(
    'MPI_Allreduce',
    'intptr_t source, void *target, int count, void *type, void *op, void *world',
  );
  const bcast = bind('MPI_Bcast', 'void *bytes, int count, void *type, int root, void *world');
  const ask = (name: string): number => {
    const answer = new Int32Array(1);
    bind(name, 'void *world, void *answer')(world, answer);
    return answer[0];
  };
  const inParts = <Values extends Float32Array | Uint8Array>(
    values: Values,
    send: (part: Values) => void,
  ): void => {
    for (let start = 0; start < values.length; start += MAX_COUNT)
      send(values.subarray(start, start + MAX_COUNT) as Values);
  };
  const IN_PLACE = 1;

  bind('MPI_Init', 'void *count, void *values')(null, null);
  return {
    rank: ask('MPI_Comm_rank'),
    size: ask('MPI_Comm_size'),
    sum: (values) => inParts(values, (part) => allreduce(IN_PLACE, part, part.length, float, add, world)),
    broadcast: (bytes, root) => inParts(bytes, (part) => bcast(part, part.length, byte, root, world)),
    finalize: bind('MPI_Finalize', ''),
    abort: (exitCode) => bind('MPI_Abort', 'void *world, int code')(world, exitCode),
  };
}

// Sums the ranks' numbers, prints the library that did it, and ends in the way that its argument names.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { isMainThread, Worker } from 'node:worker_threads';
import { startMpi } from '@langevin/distributed';

const ending = process.argv[2];
if (ending === 'worker' && isMainThread) new Worker(new URL(import.meta.url), { argv: [ending] });
else {
  const koffi = createRequire(import.meta.resolve('@langevin/distributed'))('koffi');
  const libc = koffi.load('libc.so.6');
  const hooked = () =>
    String(['munmap', 'madvise'].map((name) => koffi.decode(libc.symbol(name), 'uint8', 16)));
  const before = hooked();
  const mpi = startMpi();
  if (hooked() !== before) throw new Error('MPI has rewritten libc under running threads.');
  const values = Float32Array.of(mpi.rank + 1);
  mpi.sum(values);
  const [library] = /\/.*\/libmpi\.so/.exec(readFileSync('/proc/self/maps', 'utf8'));
  if (mpi.rank === 0) console.log(JSON.stringify({ sum: values[0], library }));
  // No rank may end the job before rank 0 has printed.
  mpi.sum(values);
  if (ending === 'abort') mpi.abort(7);
  mpi.finish();
}

import { spawnSync } from 'node:child_process';

/** mpirun for ranks on this machine. Open MPI needs to be told when it runs as root or has fewer cores than ranks. */
export const MPIRUN = [
  'mpirun',
  '--oversubscribe',
  '--bind-to',
  'none',
  ...(process.getuid?.() === 0 ? ['--allow-run-as-root'] : []),
];

export const SHARED_MEMORY = ['--mca', 'pml', 'ob1', '--mca', 'btl', 'self,vader'];

const isVersion4 = String(spawnSync('mpirun', ['--version']).stdout).includes(') 4.');

/** Shared memory between ranks, and the loopback interface for the rest. Open MPI 5 refuses that if there is another. */
export const LOCAL_ONLY = [...SHARED_MEMORY, ...(isVersion4 ? ['--mca', 'oob_tcp_if_include', 'lo'] : [])];

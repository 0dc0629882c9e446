/** mpirun for ranks on this machine. Open MPI needs to be told when it runs as root or has fewer cores than ranks. */
export const MPIRUN = [
  'mpirun',
  '--oversubscribe',
  '--bind-to',
  'none',
  ...(process.getuid?.() === 0 ? ['--allow-run-as-root'] : []),
];

/** Shared memory between ranks, and the loopback interface for the rest. */
export const LOCAL_ONLY = [
  '--mca',
  'pml',
  'ob1',
  '--mca',
  'btl',
  'self,vader',
  '--mca',
  'oob_tcp_if_include',
  'lo',
];

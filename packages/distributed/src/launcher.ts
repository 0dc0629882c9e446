type Environment = Readonly<Record<string, string | undefined>>;

/** How many processes Open MPI, MPICH, Intel MPI, MVAPICH or Slurm's srun says that it has started. */
export function launchedRanks(environment: Environment): number | undefined {
  const counts = ['OMPI_COMM_WORLD_SIZE', 'PMI_SIZE', 'MV2_COMM_WORLD_SIZE', 'SLURM_STEP_NUM_TASKS'].map(
    (name) => Number(environment[name]),
  );
  return counts.find((count) => count >= 1);
}

// In step with cli/src/train/ranks.ts.
import { readFileSync } from 'node:fs';

/**
 * A command typed in the shell of `srun --pty` inherits the variables of a launch that it is no part of.
 * Unlike a task of that launch, it has both a terminal and a process group that is not the task's.
 */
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

/** How many processes Open MPI, MPICH, Intel MPI, MVAPICH or Slurm's srun says that it has started. */
export function launchedRanks(environment: NodeJS.ProcessEnv): number | undefined {
  if (isTypedInSlurmShell(environment)) return 1;
  const counts = ['OMPI_COMM_WORLD_SIZE', 'PMI_SIZE', 'MV2_COMM_WORLD_SIZE', 'SLURM_STEP_NUM_TASKS'].map(
    (name) => Number(environment[name]),
  );
  return counts.find((count) => count >= 1);
}

import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';

/** Where our CUDA build has ptxas and libdevice, within its package. */
export const TOOLKIT = 'deps/nvidia/cuda_nvcc';

/** Open MPI's is first, since `mpirun` in a Slurm job hands every rank of a node the same SLURM_LOCALID. */
const LOCAL_RANKS = ['OMPI_COMM_WORLD_LOCAL_RANK', 'MPI_LOCALRANKID', 'SLURM_LOCALID'];

function localRank(env: NodeJS.ProcessEnv): number {
  return Number(LOCAL_RANKS.map((name) => env[name] ?? '').find((value) => /^\d+$/.test(value)) ?? 0);
}

/** CUDA itself cannot be asked: once it has started, it no longer reads CUDA_VISIBLE_DEVICES. */
function countGpus(env: NodeJS.ProcessEnv): number | undefined {
  const { stdout } = spawnSync('nvidia-smi', ['--list-gpus'], { env, encoding: 'utf8', timeout: 30_000 });
  return stdout?.match(/^GPU \d+:/gm)?.length;
}

/** Ranks take the visible GPUs in turn, and share them if there are too few. */
function ownGpu(env: NodeJS.ProcessEnv): string {
  const rank = localRank(env);
  const visible = env.CUDA_VISIBLE_DEVICES;
  if (visible === undefined) return String(rank === 0 ? 0 : rank % (countGpus(env) ?? Infinity));
  // CUDA ignores the list from its first entry that is no device.
  const entries = visible.split(',').map((entry) => entry.trim());
  const end = entries.findIndex((entry) => !/^(\d+$|GPU-|MIG-)/.test(entry));
  const devices = end < 0 ? entries : entries.slice(0, end);
  return devices.length === 0 ? visible : devices[rank % devices.length];
}

/** Hides all GPUs but this rank's. `cuda()` does so too, which is too late if an MPI built for CUDA has started it. */
export function takeOwnGpu(): void {
  process.env.CUDA_VISIBLE_DEVICES = ownGpu(process.env);
}

/** TensorFlow would prefer /usr/local/cuda, whatever its version. XLA_FLAGS may also be the name of a file. */
function toolkitFlag(env: NodeJS.ProcessEnv, root: string): Record<string, string> {
  const [flags, folder] = [env.XLA_FLAGS?.trim() ?? '', join(root, TOOLKIT)];
  if (!existsSync(folder) || /^[^-]|xla_gpu_cuda_data_dir/.test(flags)) return {};
  return { XLA_FLAGS: `${flags} --xla_gpu_cuda_data_dir="${folder.replace(/["\\]/g, '\\$&')}"`.trim() };
}

/** The variables with which the TensorFlow in the package at `root` is loaded for a GPU. */
export function gpuEnvironment(env: NodeJS.ProcessEnv, root: string): Record<string, string> {
  return {
    ...toolkitFlag(env, root),
    // One even without MPI: of several, tfjs-node uploads to the last, and TensorFlow computes on the first.
    CUDA_VISIBLE_DEVICES: ownGpu(env),
    TF_FORCE_GPU_ALLOW_GROWTH: env.TF_FORCE_GPU_ALLOW_GROWTH ?? 'true',
    // TF32 keeps 10 bits of each factor, too few to agree with other backends, or for Muon's iteration on a Gram matrix.
    NVIDIA_TF32_OVERRIDE: env.NVIDIA_TF32_OVERRIDE ?? '0',
  };
}

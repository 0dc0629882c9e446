import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, onTestFinished, test, vi } from 'vitest';
import { gpuEnvironment, takeOwnGpu } from '../dist/gpu-environment.js';

const folder = mkdtempSync(join(tmpdir(), 'langevin-gpus-'));
afterAll(() => rmSync(folder, { recursive: true }));

test.each([
  [{}, '0'],
  [{ CUDA_VISIBLE_DEVICES: '2,3' }, '2'],
  [{ OMPI_COMM_WORLD_LOCAL_RANK: '3' }, '3'],
  [{ MPI_LOCALRANKID: '2' }, '2'],
  [{ SLURM_LOCALID: '1', CUDA_VISIBLE_DEVICES: '4, 6' }, '6'],
  [{ SLURM_LOCALID: '0', OMPI_COMM_WORLD_LOCAL_RANK: '1', CUDA_VISIBLE_DEVICES: 'GPU-a,GPU-b' }, 'GPU-b'],
  [{ SLURM_LOCALID: '3', CUDA_VISIBLE_DEVICES: '0' }, '0'],
  [{ SLURM_LOCALID: '2', CUDA_VISIBLE_DEVICES: '5,7,-1,8' }, '5'],
  [{ SLURM_LOCALID: '1', CUDA_VISIBLE_DEVICES: '' }, ''],
  [{ SLURM_LOCALID: '1', CUDA_VISIBLE_DEVICES: '-1' }, '-1'],
])('with %j, a process sees the GPU "%s"', (env, expected) => {
  expect(gpuEnvironment({ PATH: folder, ...env }, folder).CUDA_VISIBLE_DEVICES).toBe(expected);
});

test.skipIf(process.platform === 'win32')('ranks share the GPUs when there are too few', () => {
  const PATH = join(folder, 'bin');
  mkdirSync(PATH);
  const listing = 'GPU 0: A (UUID: GPU-a)\n  MIG 1g.5gb Device 0: (UUID: MIG-c)\nGPU 1: B (UUID: GPU-b)';
  writeFileSync(join(PATH, 'nvidia-smi'), `#!/bin/sh\necho '${listing}'\n`, { mode: 0o755 });
  const taken = ['0', '1', '2', '3'].map(
    (rank) => gpuEnvironment({ PATH, OMPI_COMM_WORLD_LOCAL_RANK: rank }, folder).CUDA_VISIBLE_DEVICES,
  );
  expect(taken).toEqual(['0', '1', '0', '1']);
});

test("memory grows, TF32 is off and the build's own ptxas is used, unless the user has chosen", () => {
  const root = join(folder, 'package');
  const toolkit = join(root, 'deps/nvidia/cuda_nvcc');
  mkdirSync(toolkit, { recursive: true });
  expect(gpuEnvironment({ XLA_FLAGS: '--xla_dump_to=x' }, root)).toMatchObject({
    TF_FORCE_GPU_ALLOW_GROWTH: 'true',
    NVIDIA_TF32_OVERRIDE: '0',
    XLA_FLAGS: expect.stringMatching(/^--xla_dump_to=x --xla_gpu_cuda_data_dir=".+cuda_nvcc"$/),
  });
  const chosen = {
    TF_FORCE_GPU_ALLOW_GROWTH: 'false',
    NVIDIA_TF32_OVERRIDE: '1',
    XLA_FLAGS: '--xla_gpu_cuda_data_dir=/opt/cuda',
  };
  expect({ ...chosen, ...gpuEnvironment(chosen, root) }).toMatchObject(chosen);
});

test('a rank that has taken its GPU before MPI starts keeps it when cuda() does', () => {
  vi.stubEnv('CUDA_VISIBLE_DEVICES', '4,5,6');
  vi.stubEnv('OMPI_COMM_WORLD_LOCAL_RANK', '2');
  onTestFinished(() => void vi.unstubAllEnvs());
  takeOwnGpu();
  expect([process.env, gpuEnvironment(process.env, folder)].map((env) => env.CUDA_VISIBLE_DEVICES)).toEqual([
    '6',
    '6',
  ]);
});

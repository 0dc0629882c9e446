import { execFileSync } from 'node:child_process';
import { python } from '../scripts/python.js';
import type { Measurement } from './speed-job.js';
import type { Job } from './timed-steps.js';

/** Runs a command that takes a job and prints its result, both as JSON. */
export function measure<Result = Measurement>(
  [command, ...words]: string[],
  job: object,
  env: Record<string, string> = {},
): Result {
  return JSON.parse(
    execFileSync(command, [...words, JSON.stringify(job)], {
      env: { ...process.env, ...env },
      encoding: 'utf8',
    }),
  );
}

/** The command that runs one of this folder's scripts in a fresh process. */
export const script = (name: string): string[] => [
  process.execPath,
  '--import',
  'tsx',
  `benchmarks/${name}.ts`,
];

export const ours = (job: Job): Measurement => measure(script('speed-job'), job);

// With these, glibc keeps freed memory instead of returning it, which can make PyTorch several times faster.
export const KEEP_MEMORY = { MALLOC_TOP_PAD_: '1073741824', MALLOC_MMAP_THRESHOLD_: '1073741824' };

let interpreter: string | undefined;
const installed = new Set<string>();

/** The command that runs a script of pytorch/, once the packages that the file `needs` lists are installed. */
export function pythonScript(name: string, needs?: string): string[] {
  interpreter ??= python();
  if (needs && !installed.has(needs)) {
    execFileSync(interpreter, ['-m', 'pip', 'install', '--quiet', '-r', `benchmarks/pytorch/${needs}`], {
      stdio: ['ignore', 2, 2],
      // stable-diffusion.cpp is built from its source, and is fastest with these.
      env: { ...process.env, CMAKE_ARGS: '-DGGML_LLAMAFILE=ON -DGGML_NATIVE=ON' },
    });
    installed.add(needs);
  }
  return [interpreter, `benchmarks/pytorch/${name}.py`];
}

export function pytorch(job: Job, channelsLast: boolean, peer = 'eager'): Measurement {
  const command = pythonScript('speed', peer === 'onnx' ? 'onnx_peer.txt' : undefined);
  return measure(command, { ...job, channelsLast, peer }, KEEP_MEMORY);
}

/** PyTorch in whichever memory layout is faster on this job. */
export function bestPytorch(job: Job): (job: Job) => Measurement {
  const brief = { ...job, seconds: 1 };
  const channelsLast = pytorch(brief, true).seconds < pytorch(brief, false).seconds;
  return (each) => pytorch(each, channelsLast);
}

/** `torch.compile` for training, and ONNX Runtime for sampling. Each chooses its own layout inside the network. */
export const strongerPeer = (job: Job): Measurement =>
  job.task === 'train' ? pytorch(job, true, 'compile') : pytorch(job, false, 'onnx');

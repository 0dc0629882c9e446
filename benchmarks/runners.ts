import { execFileSync } from 'node:child_process';
import { python } from '../scripts/python.js';
import type { Measurement } from './speed-job.js';
import type { Job } from './timed-steps.js';

function measure([command, ...words]: string[], job: object, env: Record<string, string> = {}): Measurement {
  return JSON.parse(
    execFileSync(command, [...words, JSON.stringify(job)], {
      env: { ...process.env, ...env },
      encoding: 'utf8',
    }),
  );
}

export const ours = (job: Job): Measurement =>
  measure([process.execPath, '--import', 'tsx', 'benchmarks/speed-job.ts'], job);

// With these, glibc keeps freed memory instead of returning it, which can make PyTorch several times faster.
const KEEP_MEMORY = { MALLOC_TOP_PAD_: '1073741824', MALLOC_MMAP_THRESHOLD_: '1073741824' };

let interpreter: string | undefined;

/** PyTorch in whichever memory layout is faster on this job. */
export function bestPytorch(job: Job): (job: Job) => Measurement {
  interpreter ??= python();
  const command = [interpreter, 'benchmarks/pytorch/speed.py'];
  const run = (each: Job, channelsLast: boolean): Measurement =>
    measure(command, { ...each, channelsLast }, KEEP_MEMORY);
  const brief = { ...job, seconds: 1 };
  const channelsLast = run(brief, true).seconds < run(brief, false).seconds;
  return (each) => run(each, channelsLast);
}

// Runs Langevin and PyTorch in turn on the same networks: npm run bench -- [workload…] [--rounds 3] [--seconds 4]
import { execFileSync } from 'node:child_process';
import { availableParallelism, cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { lookUp } from '@langevin/config';
import { python } from './python.js';
import type { Job, Measurement } from './speed-job.js';
import { describeRatios, median } from './statistics.js';
import { WORKLOADS } from './workloads.js';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    rounds: { type: 'string', default: '3' },
    seconds: { type: 'string', default: '4' },
    threads: { type: 'string', default: String(availableParallelism()) },
  },
});
const [rounds, seconds, threads] = [values.rounds, values.seconds, values.threads].map(Number);
const interpreter = python();

function measure(command: string[], job: object, env: Record<string, string> = {}): Measurement {
  const output = execFileSync(command[0], [...command.slice(1), JSON.stringify(job)], {
    env: { ...process.env, ...env },
    encoding: 'utf8',
  });
  return JSON.parse(output);
}

const ours = (job: Job): Measurement =>
  measure([process.execPath, '--import', 'tsx', 'benchmarks/speed-job.ts'], job);

// With these, glibc keeps freed memory instead of returning it, which can make PyTorch several times faster.
const KEEP_MEMORY = { MALLOC_TOP_PAD_: '1073741824', MALLOC_MMAP_THRESHOLD_: '1073741824' };
const pytorch = (job: Job, channelsLast: boolean): Measurement =>
  measure([interpreter, 'benchmarks/pytorch/speed.py'], { ...job, channelsLast }, KEEP_MEMORY);

console.log(`${cpus()[0].model}, ${threads} threads, Node ${process.version}, ${rounds} rounds\n`);
console.log(
  '| workload | images/s | PyTorch images/s | ratio | peak MB | PyTorch peak MB |\n|---|---|---|---|---|---|',
);
for (const name of positionals.length > 0 ? positionals : Object.keys(WORKLOADS)) {
  const job = { ...lookUp(WORKLOADS, name, 'workload'), threads, seconds };
  const channelsLast = pytorch(job, true).seconds < pytorch(job, false).seconds;
  const pairs = Array.from({ length: rounds }, () => [ours(job), pytorch(job, channelsLast)]);
  const speed = (side: number): string =>
    (job.batch / median(pairs.map((pair) => pair[side].seconds))).toPrecision(3);
  const memory = (side: number): string =>
    (median(pairs.map((pair) => pair[side].peakBytes)) / 1e6).toFixed(0);
  const ratio = describeRatios(pairs.map(([we, they]) => they.seconds / we.seconds));
  console.log(`| ${[name, speed(0), speed(1), ratio, memory(0), memory(1)].join(' | ')} |`);
}

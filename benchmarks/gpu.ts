// Runs Langevin and PyTorch in turn on an NVIDIA GPU: npm run bench:gpu -- [name…] [--backend webgpu] [--rounds 3] [--seconds 2]

import { execFileSync } from 'node:child_process';
import { availableParallelism } from 'node:os';
import { parseArgs } from 'node:util';
import { lookUp } from '@langevin/config';
import { ours, pytorch } from './runners.js';
import { describeRatios, median } from './statistics.js';
import { markdownHead, markdownRow, repeat } from './table.js';
import type { Job } from './timed-steps.js';
import { GPU_WORKLOADS, WORKLOADS } from './workloads.js';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    backend: { type: 'string', default: 'webgpu' },
    rounds: { type: 'string', default: '3' },
    seconds: { type: 'string', default: '2' },
  },
});
const [rounds, seconds] = [values.rounds, values.seconds].map(Number);
const engine = lookUp({ webgpu: 'webgpu', cuda: 'cuda' } as const, values.backend, 'GPU backend');
const known = { ...WORKLOADS, ...GPU_WORKLOADS };
const names = positionals.length > 0 ? positionals : Object.keys(known);
const workloads = names.map((name) => lookUp(known, name, 'benchmark'));

function row(job: Job): string[] {
  const runs = repeat(rounds, () => ({ eager: pytorch(job, false), ours: ours(job) }));
  const [ourSeconds, theirSeconds] = (['ours', 'eager'] as const).map((side) =>
    median(runs.map((run) => run[side].seconds)),
  );
  return [
    describeRatios(runs.map((run) => run.eager.seconds / run.ours.seconds)),
    `${(pytorch(job, true, 'bfloat16').seconds / ourSeconds).toFixed(2)}×`,
    [ourSeconds, theirSeconds].map((each) => Number((1000 * each).toPrecision(3))).join(' / '),
    ((runs[0].eager.flop as number) / ourSeconds / 1e12).toPrecision(2),
  ];
}

const COLUMNS = [
  'workload',
  `\`${engine}()\` over PyTorch in float32`,
  'over PyTorch in bfloat16',
  'ms per step, ours / float32',
  'our TFLOP/s',
];
const gpu = execFileSync('nvidia-smi', ['--query-gpu=name,driver_version', '--format=csv,noheader']);
console.log(`${String(gpu).trim()}, Node ${process.version}, ${rounds} rounds\n`);
console.log(markdownHead(COLUMNS));
for (const [index, workload] of workloads.entries()) {
  const job: Job = { ...workload, threads: availableParallelism(), seconds, engine, device: 'cuda' };
  console.log(markdownRow([names[index], ...row(job)]));
}

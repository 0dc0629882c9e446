// Runs Langevin and its peers in turn on the same networks: npm run bench -- [name…] [--rounds 3] [--seconds 3] [--eager-only]

import { existsSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { lookUp } from '@langevin/config';
import { OTHER_FIGURES } from './other-figures.js';
import { corePeak } from './peak.js';
import { bestPytorch, installStrongerPeers, ours, strongerPeer } from './runners.js';
import { describeRatios, median } from './statistics.js';
import type { Job } from './timed-steps.js';
import { WORKLOADS } from './workloads.js';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    rounds: { type: 'string', default: '3' },
    seconds: { type: 'string', default: '3' },
    'eager-only': { type: 'boolean', default: false },
    threads: { type: 'string', default: String(availableParallelism()) },
  },
});
const [rounds, seconds, threads] = [values.rounds, values.seconds, values.threads].map(Number);
const known = { ...WORKLOADS, ...OTHER_FIGURES };
const names = positionals.length > 0 ? positionals : Object.keys(known);
for (const name of names) lookUp(known, name, 'benchmark');
const peak = threads * corePeak();
const workloads = names.filter((name) => name in WORKLOADS);
if (workloads.length > 0 && !values['eager-only']) installStrongerPeers();
if (existsSync('.tensorflow')) process.env.LANGEVIN_TENSORFLOW ??= '.tensorflow';

function row(job: Job): string[] {
  const pytorch = bestPytorch(job);
  const runs = Array.from({ length: rounds }, () => ({ eager: pytorch(job), cpu: ours(job) }));
  const both = (key: 'seconds' | 'peakBytes'): number[] =>
    (['cpu', 'eager'] as const).map((side) => median(runs.map((run) => run[side][key])));
  const [ourSeconds, theirSeconds] = both('seconds');
  const once = (engine: Job['engine']): string =>
    `${(theirSeconds / ours({ ...job, engine }).seconds).toFixed(2)}×`;
  const rate = (runs[0].eager.flop as number) / ourSeconds / 1e9;
  return [
    describeRatios(runs.map(({ eager, cpu }) => eager.seconds / cpu.seconds)),
    values['eager-only'] ? 'not run' : `${(strongerPeer(job).seconds / ours(job).seconds).toFixed(2)}×`,
    [ourSeconds, theirSeconds].map((each) => Number((job.batch / each).toPrecision(3))).join(' / '),
    `${rate.toFixed(0)} (${((100 * rate) / peak).toFixed(0)}%)`,
    both('peakBytes')
      .map((bytes) => (bytes / 1e6).toFixed(0))
      .join(' / '),
    once('wasm'),
    process.env.LANGEVIN_TENSORFLOW ? once('native') : 'not built',
  ];
}

const COLUMNS = [
  'workload',
  '`cpu()` over PyTorch',
  'over `torch.compile` or ONNX Runtime',
  'images/s, ours / PyTorch',
  'our GFLOP/s (share of the peak)',
  'peak MB, ours / PyTorch',
  '`wasm()` over PyTorch',
  '`native()` over PyTorch',
];
console.log(
  `${cpus()[0].model}, ${threads} threads with a peak of ${peak} GFLOP/s, Node ${process.version}, ${rounds} rounds\n`,
);
if (workloads.length > 0) console.log(`| ${COLUMNS.join(' | ')} |\n|${'---|'.repeat(COLUMNS.length)}`);
for (const name of workloads)
  console.log(`| ${[name, ...row({ ...WORKLOADS[name], threads, seconds })].join(' | ')} |`);
console.log();
for (const name of names.filter((each) => each in OTHER_FIGURES))
  console.log(await OTHER_FIGURES[name]({ ...WORKLOADS.quickstart, threads, seconds }, rounds));

// Runs Langevin and its peers in turn on the same networks: npm run bench -- [name…] [--rounds 3] [--seconds 3]
import { existsSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { lookUp } from '@langevin/config';
import { OTHER_FIGURES } from './other-figures.js';
import { bestPytorch, ours } from './runners.js';
import { describeRatios, median } from './statistics.js';
import type { Job } from './timed-steps.js';
import { WORKLOADS } from './workloads.js';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    rounds: { type: 'string', default: '3' },
    seconds: { type: 'string', default: '3' },
    threads: { type: 'string', default: String(availableParallelism()) },
  },
});
const [rounds, seconds, threads] = [values.rounds, values.seconds, values.threads].map(Number);
const known = { ...WORKLOADS, ...OTHER_FIGURES };
const names = positionals.length > 0 ? positionals : Object.keys(known);
for (const name of names) lookUp(known, name, 'benchmark');
if (existsSync('.tensorflow')) process.env.LANGEVIN_TENSORFLOW ??= '.tensorflow';

function row(job: Job): string[] {
  const pytorch = bestPytorch(job);
  const pairs = Array.from({ length: rounds }, () => [ours(job), pytorch(job)]);
  const [ourSeconds, theirSeconds] = [0, 1].map((side) => median(pairs.map((pair) => pair[side].seconds)));
  const megabytes = [0, 1].map((side) =>
    (median(pairs.map((pair) => pair[side].peakBytes)) / 1e6).toFixed(0),
  );
  return [
    describeRatios(pairs.map(([we, they]) => they.seconds / we.seconds)),
    [ourSeconds, theirSeconds].map((each) => Number((job.batch / each).toPrecision(3))).join(' / '),
    ((pairs[0][1].flop as number) / ourSeconds / 1e9).toFixed(0),
    megabytes.join(' / '),
    process.env.LANGEVIN_TENSORFLOW
      ? `${(theirSeconds / ours({ ...job, engine: 'native' }).seconds).toFixed(2)}×`
      : 'not built',
  ];
}

console.log(`${cpus()[0].model}, ${threads} threads, Node ${process.version}, ${rounds} rounds\n`);
console.log(
  '| workload | ours over PyTorch | images/s, ours / PyTorch | our GFLOP/s | peak MB, ours / PyTorch | `native()` over PyTorch |\n|---|---|---|---|---|---|',
);
for (const name of names.filter((each) => each in WORKLOADS))
  console.log(`| ${[name, ...row({ ...WORKLOADS[name], threads, seconds })].join(' | ')} |`);
console.log();
for (const name of names.filter((each) => each in OTHER_FIGURES))
  console.log(await OTHER_FIGURES[name]({ ...WORKLOADS.quickstart, threads, seconds }, rounds));

// Langevin and PyTorch in turn, on each of the workloads.
import { existsSync } from 'node:fs';
import { corePeak } from './peak.js';
import { bestPytorch, ours, strongerPeer } from './runners.js';
import type { Measurement } from './speed-job.js';
import { describeRatios, median } from './statistics.js';
import { type Row, repeat, type Settings, type Table } from './table.js';
import type { Job } from './timed-steps.js';
import { WORKLOADS } from './workloads.js';

if (existsSync('.tensorflow')) process.env.LANGEVIN_TENSORFLOW ??= '.tensorflow';
const OTHER_ENGINES: Job['engine'][] = process.env.LANGEVIN_TENSORFLOW ? ['wasm', 'native'] : ['wasm'];

let peakOfCore: number | undefined;

const rateOf = ({ batch }: Job, seconds: number): number => Number((batch / seconds).toPrecision(3));

const medianOf = (runs: Measurement[], key: 'seconds' | 'peakBytes'): number =>
  median(runs.map((run) => run[key]));

const megabytes = (runs: Measurement[]): string => (medianOf(runs, 'peakBytes') / 1e6).toFixed(0);

function cellsAlone(job: Job, { rounds }: Settings): Row {
  const runs = repeat(rounds, () => ours(job));
  const rate = rateOf(job, medianOf(runs, 'seconds'));
  return ['', '', String(rate), '', megabytes(runs), ...OTHER_ENGINES.map(() => '')];
}

function cellsBesidePeers(job: Job, { rounds, peers }: Settings): Row {
  peakOfCore ??= corePeak();
  const pytorch = bestPytorch(job);
  const pairs = repeat(rounds, () => ({ eager: pytorch(job), cpu: ours(job) }));
  const sides = [pairs.map(({ cpu }) => cpu), pairs.map(({ eager }) => eager)];
  const [ourSeconds, theirSeconds] = sides.map((runs) => medianOf(runs, 'seconds'));
  const rate = (pairs[0].eager.flop as number) / ourSeconds / 1e9;
  return [
    describeRatios(pairs.map(({ eager, cpu }) => eager.seconds / cpu.seconds)),
    peers === 'all' ? describeRatios([strongerPeer(job).seconds / ourSeconds]) : '',
    `${rateOf(job, ourSeconds)} / ${rateOf(job, theirSeconds)}`,
    `${rate.toFixed(0)} (${((100 * rate) / (job.threads * peakOfCore)).toFixed(0)}%)`,
    sides.map(megabytes).join(' / '),
    ...OTHER_ENGINES.map((engine) => describeRatios([theirSeconds / ours({ ...job, engine }).seconds])),
  ];
}

function row(name: string, settings: Settings): Row {
  const job: Job = { ...WORKLOADS[name], threads: settings.threads, seconds: settings.seconds };
  return [`\`${name}\``, ...(settings.peers === 'none' ? cellsAlone : cellsBesidePeers)(job, settings)];
}

export const SMALL_NETWORKS: Table = {
  columns: [
    'name',
    '`cpu()` over PyTorch',
    'over the stronger peer',
    'images/s, ours / PyTorch',
    'our GFLOP/s (share of the peak)',
    'peak MB, ours / PyTorch',
    ...OTHER_ENGINES.map((engine) => `\`${engine}()\` over PyTorch`),
  ],
  benchmarks: Object.fromEntries(
    Object.keys(WORKLOADS).map((name) => [name, (settings: Settings) => [row(name, settings)]]),
  ),
};

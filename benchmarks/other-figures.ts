// The smaller figures of speed.ts, on the quick start's UNet and on a plugin's transformer.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { bestPytorch, ours } from './runners.js';
import { describeRatios, median } from './statistics.js';
import { type Row, repeat, type Settings, type Table } from './table.js';
import type { Job } from './timed-steps.js';
import { WORKLOADS } from './workloads.js';

/** Each row says what was measured, and gives the figure. */
type Figure = (job: Job, rounds: number) => Promise<Row[]> | Row[];

function stock(job: Job, rounds: number): Row[] {
  const forward: Job = { ...job, task: 'sample', engine: 'wasm' };
  const pairs = repeat(rounds, () => [
    ours({ ...forward, engine: 'stock' }),
    ours(forward),
    ours({ ...forward, threads: 1 }),
  ]);
  const [all, one] = [1, 2].map((side) =>
    describeRatios(pairs.map((pair) => pair[0].seconds / pair[side].seconds)),
  );
  return [
    [
      'forward pass of `wasm()` over stock tfjs WebAssembly, which has one thread',
      `${all}, and ${one} on one thread`,
    ],
  ];
}

function threads(job: Job, rounds: number): Row[] {
  const pytorch = bestPytorch(job);
  const gains = repeat(rounds, () =>
    [ours, pytorch].map((run) => run({ ...job, threads: 1 }).seconds / run({ ...job, threads: 2 }).seconds),
  );
  const [ourGain, theirGain] = [0, 1].map((side) => describeRatios(gains.map((gain) => gain[side])));
  return [['gain from a second thread', `${ourGain}, and ${theirGain} for PyTorch`]];
}

function crowding(job: Job, rounds: number): Row[] {
  const factors = [4, 16];
  const runs = repeat(rounds, () =>
    [1, ...factors].map((factor) => ours({ ...job, threads: factor * job.threads }).seconds),
  );
  return factors.map((factor, index) => [
    `time of a step with ${factor * job.threads} threads on ${job.threads} cores`,
    describeRatios(runs.map((run) => run[index + 1] / run[0])),
  ]);
}

/** Without attention, whose arithmetic grows with the square of the pixels. */
function growth(quickstart: Job): Row[] {
  const job = { ...quickstart, backbone: { ...quickstart.backbone, midAttention: false } };
  const base = ours(job);
  const larger = { batch: { ...job, batch: 10 * job.batch }, pixels: { ...job, inputShape: [56, 140, 1] } };
  return Object.entries(larger).map(([name, each]) => {
    const { seconds, peakBytes } = ours(each);
    return [
      `ten times the ${name}, without attention`,
      `${(seconds / base.seconds).toFixed(1)}× the time, ${(peakBytes / base.peakBytes).toFixed(1)}× the memory`,
    ];
  });
}

async function startup(_: Job, rounds: number): Promise<Row[]> {
  const folder = mkdtempSync(join(tmpdir(), 'langevin-'));
  const milliseconds: number[] = [];
  for (let round = 0; round < 2 * rounds + 1; round++) {
    const started = performance.now();
    const child = spawn(process.execPath, [
      'apps/cli/bin/langevin.js',
      'sample',
      'docs/public/fashion.safetensors',
      '--n',
      '1',
      '--out',
      join(folder, 'x.png'),
    ]);
    // Its first word comes when its first step has ended.
    await once(child.stderr, 'data');
    milliseconds.push(performance.now() - started);
    const [code] = await once(child, 'exit');
    if (code !== 0) throw new Error(`langevin sample ended with code ${code}.`);
  }
  rmSync(folder, { recursive: true });
  return [
    ['from `langevin sample` to the end of its first step', `${(median(milliseconds) / 1000).toFixed(2)} s`],
  ];
}

const FIGURES: Record<string, Figure> = { stock, threads, crowding, growth, startup };

export const OTHER_FIGURES: Table = {
  columns: ['what', 'figure', 'from'],
  onlyByName: true,
  benchmarks: Object.fromEntries(
    Object.entries(FIGURES).map(([name, figure]) => [
      name,
      async ({ threads, seconds, rounds }: Settings) =>
        (await figure({ ...WORKLOADS.quickstart, threads, seconds }, rounds)).map((row) => [
          ...row,
          `\`npm run bench -- ${name}\``,
        ]),
    ]),
  ),
};

/** The time of a training step of plugin-backbone.ts over that of our DiT, at the same size. */
function plugin({ threads, seconds, rounds }: Settings): Row[] {
  return (['cpu', 'wasm'] as const).map((engine) => {
    const dit: Job = { ...WORKLOADS.dit, threads, seconds, engine };
    const plugins = ['langevin', 'tfjs'].map((ops) => ({
      ...dit,
      backbone: { ...dit.backbone, type: 'rotary-dit', ops },
    }));
    const runs = repeat(rounds, () => [dit, ...plugins].map((job) => ours(job).seconds));
    return [
      `\`${engine}()\``,
      ...[1, 2].map((side) => describeRatios(runs.map((run) => run[side] / run[0]))),
    ];
  });
}

export const PLUGIN: Table = {
  columns: ['backend', 'with our `rmsNorm` and `rotary`', "with tfjs's `mean`, `square`, `rsqrt` and others"],
  onlyByName: true,
  benchmarks: { plugin },
};

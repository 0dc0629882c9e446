// The figures of speed.ts that are not a row of its table. Each gives a line of text.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { bestPytorch, ours } from './runners.js';
import { splitting } from './splitting.js';
import { describeRatios, median } from './statistics.js';
import type { Job } from './timed-steps.js';
import { WORKLOADS } from './workloads.js';

type Figure = (job: Job, rounds: number) => Promise<string> | string;

const repeat = <T>(rounds: number, work: () => T): T[] => Array.from({ length: rounds }, work);

function stock(job: Job, rounds: number): string {
  const forward: Job = { ...job, task: 'sample', engine: 'wasm' };
  const pairs = repeat(rounds, () => [
    ours({ ...forward, engine: 'stock' }),
    ours(forward),
    ours({ ...forward, threads: 1 }),
  ]);
  const [all, one] = [1, 2].map((side) =>
    describeRatios(pairs.map((pair) => pair[0].seconds / pair[side].seconds)),
  );
  return `Forward pass of wasm() over stock tfjs WebAssembly, which has one thread: ${all}, and ${one} on one thread`;
}

function threads(job: Job, rounds: number): string {
  const pytorch = bestPytorch(job);
  const gains = repeat(rounds, () =>
    [ours, pytorch].map((run) => run({ ...job, threads: 1 }).seconds / run({ ...job, threads: 2 }).seconds),
  );
  return `Gain from a second thread: ${describeRatios(gains.map(([gain]) => gain))}, and for PyTorch ${describeRatios(gains.map(([, gain]) => gain))}`;
}

function crowding(job: Job, rounds: number): string {
  const factors = [4, 16];
  const runs = repeat(rounds, () =>
    [1, ...factors].map((factor) => ours({ ...job, threads: factor * job.threads }).seconds),
  );
  const parts = factors.map(
    (factor, index) =>
      `${describeRatios(runs.map((run) => run[index + 1] / run[0]))} with ${factor * job.threads}`,
  );
  return `Time of a step with more threads than the ${job.threads} cores: ${parts.join(', and ')}`;
}

/** Without attention, whose arithmetic grows with the square of the pixels. */
function growth(quickstart: Job): string {
  const job = { ...quickstart, backbone: { ...quickstart.backbone, midAttention: false } };
  const base = ours(job);
  const larger = { batch: { ...job, batch: 10 * job.batch }, pixels: { ...job, inputShape: [56, 140, 1] } };
  const parts = Object.entries(larger).map(([name, each]) => {
    const { seconds, peakBytes } = ours(each);
    return `${name}: ${(seconds / base.seconds).toFixed(1)}× the time and ${(peakBytes / base.peakBytes).toFixed(1)}× the memory`;
  });
  return `Ten times the ${parts.join('. Ten times the ')}`;
}

/** Our DiT, and plugin-backbone.ts at the same size. */
function plugin({ threads, seconds }: Job, rounds: number): string {
  const lines = (['cpu', 'wasm'] as const).map((engine) => {
    const dit: Job = { ...WORKLOADS.dit, threads, seconds, engine };
    const plugins = ['tfjs', 'langevin'].map((ops) => ({
      ...dit,
      backbone: { ...dit.backbone, type: 'rotary-dit', ops },
    }));
    const runs = repeat(rounds, () => [dit, ...plugins].map((job) => ours(job).seconds));
    const [stockOps, ourOps] = [1, 2].map((side) => describeRatios(runs.map((run) => run[side] / run[0])));
    return `Time of a training step of a plugin's transformer over our DiT's, on ${engine}(): ${stockOps} in tfjs's ops, and ${ourOps} with rmsNorm and rotary`;
  });
  return lines.join('\n');
}

async function startup(_: Job, rounds: number): Promise<string> {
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
  return `From \`langevin sample\` to the end of its first step: ${(median(milliseconds) / 1000).toFixed(2)} s`;
}

export const OTHER_FIGURES: Record<string, Figure> = {
  stock,
  threads,
  crowding,
  splitting,
  growth,
  plugin,
  startup,
};

// Counts each workload's calls to WebGPU, and times it beside the same network on stock tfjs. It needs a realm of its own.
import { consuming, useBackend } from '@langevin/backend';
import { webgpu } from '@langevin/backend-webgpu';
import * as tf from '@tensorflow/tfjs-core';
import { countLoop, countStep } from './counts.js';
import { prepare, type Runner, trafficOfStep, WORKLOADS, type Workload } from './workloads.js';

type Print = (line: string) => void;

const ROUNDS = 3;
const MOST_STEPS = 200;

const figure = (value: number): string => String(Number(value.toPrecision(3)));
const median = (values: number[]): number => values.toSorted((a, b) => a - b)[values.length >> 1];

async function printCounts(print: Print): Promise<void> {
  const loops: ReturnType<typeof countLoop>[] = [];
  for (const workload of WORKLOADS) {
    const traffic = await trafficOfStep(workload);
    const counts = countStep(traffic);
    loops.push(...traffic.productShaders.map(countLoop));
    print(
      `${workload.name}: ${figure(counts.gflop)} GFLOP, ${counts.dispatches} dispatches, ${counts.bindGroups} new bind groups, ` +
        `${counts.copies} copies, at most ${figure(counts.gflopInLargestSubmit)} GFLOP in a submit, and ` +
        (Number.isFinite(counts.fewestWorkgroups)
          ? `at least ${counts.fewestWorkgroups} workgroups in a dispatch with over 1% of the arithmetic`
          : 'no dispatch with over 1% of the arithmetic'),
    );
  }
  const divisions = Math.max(...loops.map((loop) => loop.divisions));
  const byQuads = loops.filter(({ loads }) => loads.every((type) => type.startsWith('vec')));
  print(
    `Of ${loops.length} shaders for products, ${byQuads.length} load only vectors. The others are for channels that are no multiple of 4. ` +
      `Their inner loops have at most ${divisions} divisions.`,
  );
}

async function msPerStep(runner: Runner, steps: number): Promise<number> {
  const started = performance.now();
  await runner.run(steps);
  // A trainer's last update comes after the read of its loss.
  await consuming(tf.fill([1], 0), (marker) => marker.data());
  return (performance.now() - started) / steps;
}

/** Rounds alternate between the backends, after a step that compiles the shaders. */
export async function compare(workload: Workload, backends: string[], roundMs = 1000): Promise<string> {
  const sides: { backend: string; runner: Runner; times: number[]; steps: number }[] = [];
  const results: number[][] = [];
  try {
    for (const backend of backends) {
      if (!(await tf.setBackend(backend))) throw new Error(`The backend "${backend}" did not start.`);
      const side = { backend, runner: await prepare(workload), times: [], steps: 1 };
      sides.push(side);
      results.push(Array.from(await side.runner.run(1)));
      side.steps = Math.min(MOST_STEPS, Math.ceil(roundMs / (await msPerStep(side.runner, 1))));
    }
    for (let round = 0; round < ROUNDS; round++) {
      for (const { backend, runner, times, steps } of sides) {
        await tf.setBackend(backend);
        times.push(await msPerStep(runner, steps));
      }
    }
  } finally {
    for (const { runner } of sides) runner.dispose();
  }
  const [ours, stock] = sides.map(({ times }) => median(times));
  const gap = Math.max(...results[0].map((value, index) => Math.abs(value - results[1][index])));
  return `${figure(ours)} ms per step, and ${figure(stock)} ms on stock tfjs: ${figure(stock / ours)}× its speed. Results differ by ${gap.toExponential(0)}.`;
}

export async function benchmark(print: Print): Promise<void> {
  const { device } = await useBackend(webgpu());
  // Starting ours has loaded tfjs's own backend, on which each op takes its portable version.
  const backends = [tf.getBackend(), 'webgpu'];
  print(`Adapter: ${device}`);
  print('Counts for one step:');
  await printCounts(print);
  const isSoftware = device.endsWith('(software)');
  print(isSoftware ? 'Times on a software adapter, which say nothing about a GPU:' : 'Times:');
  for (const workload of isSoftware ? WORKLOADS.slice(0, 1) : WORKLOADS)
    print(
      `${workload.name}: ${await compare(workload, backends).catch((error) => `failed. ${error.message}`)}`,
    );
}

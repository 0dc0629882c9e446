// How well a step's jobs split over more cores than this machine has. They are cut for many threads, and timed on one.
import { useBackend } from '@langevin/backend';
import { cpu } from '@langevin/backend-cpu';
import * as tf from '@tensorflow/tfjs-core';
import type { WasmBackend } from '../packages/backend-wasm/dist/backend.js';
import type { Row, Settings, Table } from './table.js';
import { type Job, secondsAStep } from './timed-steps.js';
import { WORKLOADS } from './workloads.js';

const CORES = [8, 16, 64];

/** The time of a step, if each job's tasks were spread over `cores` with nothing lost in between. */
async function spreadSeconds(job: Job, cores: number): Promise<number> {
  await useBackend(cpu({ threads: 1 }));
  const tfjsName = tf.getBackend();
  const { runner } = tf.backend() as WasmBackend;
  const { run } = runner;
  let [whole, spread] = [0, 0];
  runner.plannedThreads = cores;
  runner.run = (name, work, values) => {
    const started = performance.now();
    run.call(runner, name, work, values);
    const [time, tasks] = [performance.now() - started, Math.max(1, Math.ceil(work.items / work.grain))];
    whole += time;
    spread += (time * Math.ceil(tasks / cores)) / tasks;
  };
  try {
    const seconds = await secondsAStep(job, { name: 'cpu', start: async () => ({ tfjsName, device: '' }) });
    return (seconds * spread) / whole;
  } finally {
    Object.assign(runner, { run, plannedThreads: 1 });
  }
}

async function splitting({ seconds }: Settings): Promise<Row[]> {
  const rows: Row[] = [];
  for (const name of ['quickstart', 'unet', 'dit', 'cifar-1']) {
    const times: number[] = [];
    for (const cores of [1, ...CORES])
      times.push(await spreadSeconds({ ...WORKLOADS[name], threads: 1, seconds }, cores));
    rows.push([`\`${name}\``, ...times.slice(1).map((time) => `${(times[0] / time).toFixed(1)}×`)]);
  }
  return rows;
}

export const SPLITTING: Table = {
  columns: ['name', ...CORES.map((cores) => `${cores} cores`)],
  onlyByName: true,
  benchmarks: { splitting },
};

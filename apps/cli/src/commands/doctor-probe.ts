// Tries one backend in a process of its own, so that a driver that crashes or hangs takes only its own row.
import { normalNoise, randomKey, splitKey, useBackend } from '@langevin/backend';
import { DDPMModel } from '@langevin/models';
import { DiffusionTrainer } from '@langevin/training';
import { candidatesFor, type DeviceName } from '../backends.js';

export interface Speed {
  device: string;
  imagesPerSecond: number;
  batchSize: number;
  /** The same on every backend that computes correctly. */
  loss: number;
}

const SECONDS = 3;
const SHAPE = [28, 28, 1];

async function probe(name: DeviceName): Promise<Speed> {
  const { device } = await useBackend(...candidatesFor(name));
  const trainer = new DiffusionTrainer(
    new DDPMModel({ inputShape: SHAPE, backbone: { hiddenDims: [16, 32, 32] } }),
    { warmupSteps: 0 },
  );
  const step = async (count: number): Promise<{ loss: number; imagesPerSecond: number }> => {
    const images = normalNoise(
      Array.from({ length: count }, (_, index) => splitKey(randomKey(0), index)),
      SHAPE,
    );
    return trainer.trainStep(images).finally(() => images.dispose());
  };
  await step(1);
  // The second loss depends on the first step's gradient and update.
  const { loss, ...single } = await step(1);
  if (single.imagesPerSecond < 4)
    return { device, loss, imagesPerSecond: single.imagesPerSecond, batchSize: 1 };
  const speeds: number[] = [];
  for (const end = performance.now() + 1000 * SECONDS; speeds.length < 3 || performance.now() < end; )
    speeds.push((await step(16)).imagesPerSecond);
  return { device, loss, imagesPerSecond: speeds.sort((a, b) => a - b)[speeds.length >> 1], batchSize: 16 };
}

const TASKS = {
  probe,
  trial: async (name: DeviceName) => (await import('./doctor-trial.js')).judge(name, tell),
  checks: async (name: DeviceName) => (await import('./doctor-checks.js')).runChecks(name, tell),
  benchmark: async (name: DeviceName) => (await import('./doctor-benchmark.js')).benchmark(name, tell),
};

export type Results = { [Task in keyof typeof TASKS]: Awaited<ReturnType<(typeof TASKS)[Task]>> };

/** It waits, so that the parent knows what was running if the process then crashes. */
const tell = (doing: string): Promise<unknown> => new Promise((sent) => process.send?.({ doing }, sent));

const [task, name] = process.argv.slice(2) as [keyof Results, DeviceName];
const result = await TASKS[task](name).catch((error: Error) => ({
  failure: error.message.replace(/^No backend could start\. \w+: /, ''),
}));
process.send?.({ result }, () => process.disconnect());

import { createHash } from 'node:crypto';
import { normalNoise, randomKey, splitKey, useBackend } from '@langevin/backend';
import { setWarningHandler } from '@langevin/config';
import { DDPMModel } from '@langevin/models';
import { DiffusionTrainer } from '@langevin/training';
import { candidatesFor, type DeviceName, isGpu } from '../backends.js';

export interface Timing {
  workload: string;
  /** With whatever is compiled and tuned on first use. */
  firstMilliseconds: number;
  medianMilliseconds: number;
  /** Of the weights after the first steps. Runs that are repeatable agree on it. */
  digest: string;
}

const WORKLOADS = {
  'small UNet, 16 of 28×28×1': { batchSize: 16, inputShape: [28, 28, 1], hiddenDims: [16, 32, 32] },
  'large UNet, 64 of 32×32×3': { batchSize: 64, inputShape: [32, 32, 3], hiddenDims: [128, 256, 256] },
};
const SECONDS = 3;
const FIRST_STEPS = 2;
/** A GPU that is slower than this on the small UNet is spared the large one, as a CPU is. */
const SLOW_MILLISECONDS = 500;

async function time(workload: keyof typeof WORKLOADS): Promise<Timing> {
  const { batchSize, inputShape, hiddenDims } = WORKLOADS[workload];
  const model = new DDPMModel({ inputShape, backbone: { hiddenDims, dropout: 0.1 } });
  const trainer = new DiffusionTrainer(model, { optimizer: 'muon', warmupSteps: 0 });
  const keys = Array.from({ length: batchSize }, (_, index) => splitKey(randomKey(0), index));
  const images = normalNoise(keys, inputShape);
  const times: number[] = [];
  const step = async (): Promise<void> => {
    const start = performance.now();
    await trainer.trainStep(images);
    times.push(performance.now() - start);
  };
  while (times.length < FIRST_STEPS) await step();
  const digest = createHash('sha256')
    .update(await model.network.weights.flat.data())
    .digest('hex');
  for (const end = performance.now() + 1000 * SECONDS; performance.now() < end; ) await step();
  for (const owner of [images, trainer, model]) owner.dispose();
  const later = times.slice(FIRST_STEPS).sort((a, b) => a - b);
  return { workload, firstMilliseconds: times[0], medianMilliseconds: later[later.length >> 1], digest };
}

/** Times training steps with Muon and dropout. */
export async function benchmark(
  name: DeviceName,
  tell: (doing: string) => Promise<unknown>,
): Promise<{ timings: Timing[]; warnings: string[] }> {
  const warnings: string[] = [];
  setWarningHandler((line) => warnings.push(line));
  await useBackend(...candidatesFor(name));
  const timings: Timing[] = [];
  for (const workload of Object.keys(WORKLOADS) as (keyof typeof WORKLOADS)[]) {
    await tell(`the ${workload}`);
    timings.push(await time(workload));
    if (!isGpu(name) || timings[0].medianMilliseconds > SLOW_MILLISECONDS) break;
  }
  return { timings, warnings };
}

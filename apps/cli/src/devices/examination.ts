// Tries one backend in a process of its own, so that a driver that crashes or hangs takes only its own row.
import { createHash } from 'node:crypto';
import { useBackend } from '@langevin/backend';
import { setWarningHandler } from '@langevin/config';
import { candidatesFor, type DeviceName, isGpu } from './backends.js';
import { judge } from './trial.js';
import { type Tell, withWorkload } from './workload.js';

interface Speed {
  device: string;
  imagesPerSecond: number;
  batchSize: number;
  /** The same on every backend that computes correctly. */
  loss: number;
}

interface Timing {
  workload: string;
  /** With whatever is compiled and tuned on first use. */
  firstMilliseconds: number;
  medianMilliseconds: number;
  /** Of the weights after the first steps. Runs that are repeatable agree on it. */
  digest: string;
}

const SECONDS = 3;
const SMALL = { name: 'small', batchSize: 16, inputShape: [28, 28, 1], hiddenDims: [16, 32, 32] };
const LARGE = { name: 'large', batchSize: 64, inputShape: [32, 32, 3], hiddenDims: [128, 256, 256] };
/** A backend that takes longer for one image is spared a whole batch. */
const SLOW_IMAGE_MS = 250;
/** A GPU that is slower than this on the small UNet is spared the large one, as a CPU is. */
const SLOW_BATCH_MS = 500;

const warnings: string[] = [];
setWarningHandler((line) => warnings.push(line));

const tell: Tell = (doing) => new Promise((sent) => process.send?.({ doing }, sent));

async function probe(name: DeviceName): Promise<Speed> {
  const { device } = await useBackend(...candidatesFor(name));
  const { inputShape, hiddenDims, batchSize } = SMALL;
  return withWorkload({ inputShape, backbone: { hiddenDims } }, 'adamw', async ({ step, time }) => {
    await step(1);
    // The second loss depends on the first step's gradient and update.
    const { loss, milliseconds } = await step(1);
    if (milliseconds > SLOW_IMAGE_MS)
      return { device, loss, imagesPerSecond: 1000 / milliseconds, batchSize: 1 };
    const { median } = await time(batchSize, SECONDS, 3);
    return { device, loss, imagesPerSecond: (1000 * batchSize) / median, batchSize };
  });
}

/** The conformance checks, against WebAssembly, which is itself checked against plain JavaScript. */
async function checks(name: DeviceName): Promise<{ device: string; count: number; failures: string[] }> {
  const { backendChecks } = await import('@langevin/testing');
  const [backend] = candidatesFor(name);
  const { device } = await useBackend(backend);
  const all = backendChecks(backend, name === 'wasm' ? {} : { reference: candidatesFor('wasm', 1)[0] });
  const failures: string[] = [];
  for (const check of all) {
    await tell(check.name);
    await check.run().catch((error: Error) => failures.push(`${check.name}: ${error.message}`));
  }
  return { device, count: all.length, failures };
}

/** Times training steps with Muon and dropout. */
async function benchmark(name: DeviceName): Promise<{ timings: Timing[] }> {
  await useBackend(...candidatesFor(name));
  const timings: Timing[] = [];
  for (const { batchSize, inputShape, hiddenDims, name: size } of [SMALL, LARGE]) {
    const workload = `${size} UNet, ${batchSize} of ${inputShape.join('×')}`;
    await tell(`the ${workload}`);
    const config = { inputShape, backbone: { hiddenDims, dropout: 0.1 } };
    await withWorkload(config, 'muon', async ({ model, step, time }) => {
      const { milliseconds: firstMilliseconds } = await step(batchSize);
      await step(batchSize);
      const weights = await model.network.weights.flat.data();
      const digest = createHash('sha256').update(weights).digest('hex');
      const { median: medianMilliseconds } = await time(batchSize, SECONDS);
      timings.push({ workload, firstMilliseconds, medianMilliseconds, digest });
    });
    if (!isGpu(name) || timings[0].medianMilliseconds > SLOW_BATCH_MS) break;
  }
  return { timings };
}

const TASKS = { probe, checks, benchmark, trial: (name: DeviceName) => judge(name, tell) };

export type Results = {
  [Task in keyof typeof TASKS]: Awaited<ReturnType<(typeof TASKS)[Task]>> & { warnings: string[] };
};

const [task, name] = process.argv.slice(2) as [keyof Results, DeviceName];
const result = await TASKS[task](name).catch((error: Error) => ({
  failure: error.message.replace(/^No backend could start\. \w+: /, ''),
}));
process.send?.({ result: { ...result, warnings } }, () => process.disconnect());

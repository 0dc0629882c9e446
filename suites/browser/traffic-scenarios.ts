// Scenarios that count calls to WebGPU. Most are dry: the device checks every binding, and runs nothing.
import { attention, conv2d, groupNorm, useBackend } from '@langevin/backend';
import { valueAndGradients } from '@langevin/backend/autodiff';
import { bytesOf, FrozenTensor } from '@langevin/backend/internal';
import { webgpu } from '@langevin/backend-webgpu';
import { DDPMModel } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import { compare } from '../../apps/docs/src/playground/benchmark/benchmark.js';
import { countLoop, countStep } from '../../apps/docs/src/playground/benchmark/counts.js';
import { watchTraffic } from '../../apps/docs/src/playground/benchmark/traffic.js';
import { trafficOfStep, WORKLOADS } from '../../apps/docs/src/playground/benchmark/workloads.js';
import { activeDevice, failureOf, keepDefaultLimits } from './device.js';

const filled = (...shape: number[]) => tf.fill(shape, 1);
const withGradients = (op, inputs) => valueAndGradients(() => op(...inputs), inputs);

/** The read at the end brings up any error of the device. */
const dryRun = (work: () => unknown) =>
  watchTraffic(
    () => {
      tf.tidy(() => void work());
      return filled(1).data();
    },
    { dry: true },
  );

export async function counts() {
  await keepDefaultLimits();
  await useBackend(webgpu());
  // These come first, while every pipeline and buffer is new.
  const wholeQuads = await dryRun(() =>
    withGradients(conv2d, [filled(16, 16, 16, 32), filled(3, 3, 32, 32)]),
  );
  const shape = [3, 3, 2560, 1280];
  const frozen = await dryRun(() => {
    const bytes = bytesOf(new Uint16Array(tf.util.sizeFromShape(shape)));
    const weight = new FrozenTensor({ shape, format: 'float16', bytes });
    conv2d(filled(1, 16, 16, 2560), weight.read());
  });
  const attentions = [];
  // Stable Diffusion's UNet and decoder.
  for (const [width, heads] of [
    [320, 8],
    [512, 1],
  ]) {
    const inputs = () => [0, 1, 2].map(() => filled(1, 4096, width));
    const { bufferBytes } = await dryRun(() =>
      withGradients((q, k, v) => attention(q, k, v, heads), inputs()),
    );
    attentions.push({ inputBytes: 4 * 4096 * width, largestBuffer: Math.max(...bufferBytes) });
  }
  const norm = await dryRun(() =>
    withGradients(
      (...inputs) => groupNorm(...inputs, { groups: 1 }),
      [filled(1, 64, 64, 32), filled(32), filled(32)],
    ),
  );
  const steps = [];
  for (const workload of WORKLOADS) {
    const traffic = await trafficOfStep(workload);
    const { readBytes, bufferBytes, productShaders } = traffic;
    const loops = productShaders.map(countLoop);
    steps.push({ ...countStep(traffic), readBytes, largestBuffer: Math.max(...bufferBytes), loops });
  }
  return {
    steps,
    wholeQuads: wholeQuads.productShaders.map(countLoop),
    frozen: {
      dispatches: frozen.dispatches.filter(({ kernel }) => kernel !== tf.Fill).length,
      largestBuffer: Math.max(...frozen.bufferBytes),
      loops: frozen.productShaders.map(countLoop),
    },
    attention: attentions,
    groupNorm: norm.dispatches
      .filter(({ label }) => label === 'group norm')
      .map(({ workgroups }) => workgroups),
    largeConv: countStep(await dryRun(() => conv2d(filled(1, 256, 256, 512), filled(3, 3, 512, 512)))),
  };
}

/** How many steps progress is ever ahead of the GPU, and what a run that is cancelled at its third step has asked of it. */
export async function pacing() {
  await useBackend(webgpu());
  const model = new DDPMModel({ inputShape: [8, 8, 1], backbone: { type: 'mlp', hiddenDims: [256] } });
  const sample = (options) => model.generate({ nSamples: 8, sampler: 'ddim', ...options });
  const { queue } = activeDevice();
  const { submit } = GPUQueue.prototype;
  const unfinished = new Set<{ step: number }>();
  let [reported, lead] = [0, 0];
  GPUQueue.prototype.submit = (commands) => {
    submit.call(queue, commands);
    // A step's commands go out just after it is reported.
    const entry = { step: Math.max(1, reported) };
    unfinished.add(entry);
    queue.onSubmittedWorkDone().then(() => unfinished.delete(entry));
  };
  const onProgress = ({ step }) => {
    reported = step;
    lead = Math.max(lead, 1 + new Set([...unfinished].map((entry) => entry.step)).size);
  };
  const { readBytes } = await watchTraffic(() => sample({ steps: 12, onProgress }));
  const three = await watchTraffic(() => sample({ steps: 3 }));
  const controller = new AbortController();
  let error = '';
  const cancelled = await watchTraffic(async () => {
    const options = {
      steps: 50,
      signal: controller.signal,
      onProgress: ({ step }) => step === 3 && controller.abort(),
    };
    error = await failureOf(() => sample(options));
  });
  return {
    lead,
    readBytes,
    error,
    dispatchesInThree: three.dispatches.length,
    dispatchesIfCancelled: cancelled.dispatches.length,
  };
}

/** The benchmark's line for a training step of a tiny network. */
export async function besideStock() {
  await useBackend(webgpu());
  const config = { inputShape: [2], backbone: { type: 'mlp', hiddenDims: [4] } };
  return compare({ name: 'tiny', task: 'train', batch: 2, config }, [tf.getBackend(), 'webgpu'], 1);
}

import {
  type BackendReport,
  consuming,
  normalNoise,
  randomKey,
  splitKey,
  useBackend,
} from '@langevin/backend';
import { DDPMModel } from '@langevin/models';
import { DiffusionTrainer } from '@langevin/training';
import type * as tf from '@tensorflow/tfjs-core';
import { candidatesFor, type DeviceName } from '../backends.js';

export interface Verdict {
  device?: string;
  /** Why the CPU is better. */
  fault?: string;
  /** No GPU opened. */
  isAbsent?: boolean;
}

const TOLERANCE = 5e-3;
const SECONDS = 0.5;

const noise = (count: number, shape: number[]): tf.Tensor =>
  normalNoise(
    Array.from({ length: count }, (_, index) => splitKey(randomKey(0), index)),
    shape,
  );

/** The losses, gradient norms and pixels of a tiny run with the ops of `npm start`. */
async function tinyRun(): Promise<number[]> {
  const inputShape = [8, 8, 1];
  const model = new DDPMModel({
    inputShape,
    numClasses: 2,
    backbone: { hiddenDims: [16, 32], dropout: 0.1 },
  });
  const trainer = new DiffusionTrainer(model, { optimizer: 'muon', warmupSteps: 0 });
  const values: number[] = [];
  for (let step = 0; step < 3; step++) {
    const { loss, gradientNorm } = await consuming(noise(2, inputShape), (images) =>
      trainer.trainStep(images, [0, 1]),
    );
    values.push(loss, gradientNorm);
  }
  const pixels = await consuming(await model.generate({ labels: [1], steps: 2, sampler: 'ddim' }), (images) =>
    images.data(),
  );
  for (const owner of [trainer, model]) owner.dispose();
  return [...values, ...pixels];
}

/** On the tiny run even a large GPU would lose, since it would only wait for JavaScript. So this network is wider. */
async function bestMilliseconds(): Promise<number> {
  const inputShape = [32, 32, 3];
  const model = new DDPMModel({ inputShape, backbone: { hiddenDims: [64, 128, 128] } });
  const trainer = new DiffusionTrainer(model);
  const step = async (): Promise<number> => {
    const start = performance.now();
    await consuming(noise(16, inputShape), (images) => trainer.trainStep(images));
    return performance.now() - start;
  };
  // The first step compiles.
  await step();
  const end = performance.now() + 1000 * SECONDS;
  let best = await step();
  while (performance.now() < end) best = Math.min(best, await step());
  for (const owner of [trainer, model]) owner.dispose();
  return best;
}

/** Whether a GPU agrees with the CPU, and is faster. */
export async function judge(name: DeviceName, tell: (doing: string) => Promise<unknown>): Promise<Verdict> {
  const useGpu = (): Promise<BackendReport> => useBackend(...candidatesFor(name));
  const useCpu = (): Promise<BackendReport> => useBackend(...candidatesFor('cpu'), ...candidatesFor('wasm'));
  const { device } = await useGpu();
  if (device.endsWith('(software)')) return { fault: `${device} is no GPU.`, isAbsent: true };
  await tell(`a trial of ${device}`);
  const values = await tinyRun();
  await useCpu();
  const isNear = (value: number, index: number): boolean =>
    Math.abs(values[index] - value) <= TOLERANCE * Math.max(1, Math.abs(value));
  if (!(await tinyRun()).every(isNear))
    return { device, fault: `${device} gives other results than the CPU.` };
  const onCpu = await bestMilliseconds();
  await useGpu();
  const slowness = (await bestMilliseconds()) / onCpu;
  return slowness < 1
    ? { device }
    : { device, fault: `${device} takes ${slowness.toFixed(1)} times as long as the CPU.` };
}

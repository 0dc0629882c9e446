import { consuming, useBackend } from '@langevin/backend';
import { candidatesFor, type DeviceName } from './backends.js';
import { type Tell, withWorkload } from './workload.js';

export interface Verdict {
  device?: string;
  /** Why the CPU is better. */
  fault?: string;
  /** No GPU opened. */
  isAbsent?: boolean;
}

const TOLERANCE = 5e-3;
const SECONDS = 0.5;

/** The losses, gradient norms and pixels of a tiny run with the ops of `npm start`. */
function tinyRun(): Promise<number[]> {
  const config = { inputShape: [8, 8, 1], numClasses: 2, backbone: { hiddenDims: [16, 32], dropout: 0.1 } };
  return withWorkload(config, 'muon', async ({ model, step }) => {
    const steps = [await step(2), await step(2), await step(2)];
    const images = await model.generate({ labels: [1], steps: 2, sampler: 'ddim' });
    const pixels = await consuming(images, () => images.data());
    return [...steps.flatMap(({ loss, gradientNorm }) => [loss, gradientNorm]), ...pixels];
  });
}

/** On the tiny run even a large GPU would lose, since it would only wait for JavaScript. So this network is wider. */
function bestMilliseconds(): Promise<number> {
  const config = { inputShape: [32, 32, 3], backbone: { hiddenDims: [64, 128, 128] } };
  return withWorkload(config, 'adamw', async ({ step, time }) => {
    // The first step compiles.
    await step(16);
    return (await time(16, SECONDS)).best;
  });
}

/** Whether a GPU agrees with the CPU, and is faster. */
export async function judge(name: DeviceName, tell: Tell): Promise<Verdict> {
  const useGpu = (): Promise<{ device: string }> => useBackend(...candidatesFor(name));
  const useCpu = (): Promise<{ device: string }> =>
    useBackend(...candidatesFor('cpu'), ...candidatesFor('wasm'));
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

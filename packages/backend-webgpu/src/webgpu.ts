import type { BackendCandidate } from '@langevin/backend';
import { InputError, suggest } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { describeAdapter, findAdapter, isSoftware, openDevice } from './adapter.js';
import type { GpuBackend } from './backend.js';

/** Apart from tfjs's own "webgpu", which an app may be using too. */
const TFJS_NAME = 'langevin-webgpu';

/** Starts run one after another, so that two at once make one backend. */
let lastStart: Promise<unknown> = Promise.resolve();

function expectAllowed(info: GPUAdapterInfo, allowSoftware: boolean): void {
  if (allowSoftware || !isSoftware(info)) return;
  throw new Error(
    `The only adapter is ${describeAdapter(info)}, which is far slower than WebAssembly. ` +
      'To use it anyway, pass { allowSoftware: true }.',
  );
}

async function startBackend(allowSoftware: boolean, isLast: boolean): Promise<GpuBackend> {
  const running = tf.findBackend(TFJS_NAME) as GpuBackend | null;
  if (running && !running.health.failure) {
    expectAllowed(running.info, allowSoftware);
    return running;
  }
  const { gpu, adapter } = await findAdapter();
  expectAllowed(adapter.info, allowSoftware);
  const device = await openDevice(adapter);
  // Only now, because tfjs's backend is large and registers itself as it loads.
  const { avoidFlushedHalves, registerBackend } = await import('./register.js');
  const backend = registerBackend(TFJS_NAME, { gpu, device, info: adapter.info });
  await avoidFlushedHalves(backend);
  // With no other backend to turn to, a fault may as well show in the first real step.
  if (isLast) return backend;
  const { expectCorrect } = await import('./self-test.js');
  await expectCorrect(TFJS_NAME).catch((error: unknown) => {
    tf.removeBackend(TFJS_NAME);
    throw error;
  });
  return backend;
}

/**
 * The WebGPU backend, for `useBackend`. A software adapter is refused unless `allowSoftware` is true,
 * which by default it is only when no candidate follows this one. If one follows, the GPU must first get a tiny
 * training step right.
 */
export function webgpu(options: { allowSoftware?: boolean } = {}): BackendCandidate {
  const unknown = Object.keys(options).find((key) => key !== 'allowSoftware');
  if (unknown)
    throw new InputError(`webgpu has no option "${unknown}". ${suggest(unknown, ['allowSoftware'])}`);
  const { allowSoftware } = options;
  if (allowSoftware !== undefined && typeof allowSoftware !== 'boolean') {
    throw new InputError(`allowSoftware is ${JSON.stringify(allowSoftware)}: expected true or false.`);
  }
  return {
    name: 'webgpu',
    async start({ isLast } = { isLast: true }) {
      const started = lastStart.then(() => startBackend(allowSoftware ?? isLast, isLast));
      // The failure goes to this caller alone.
      lastStart = started.catch(() => undefined);
      return { tfjsName: TFJS_NAME, device: describeAdapter((await started).info) };
    },
  };
}

import type { BackendCandidate } from '@langevin/backend';
import { InputError, suggest } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { TFJS_NAME, WasmBackend } from './backend.js';
import { loadProgram } from './program.js';
import { registerKernels } from './register.js';
import { checkThreads, defaultThreads } from './threads/count.js';

/** Above tfjs's CPU backend. */
const PRIORITY = 2;

/** Starts run one after another, so that two at once make one backend. */
let lastStart: Promise<unknown> = Promise.resolve();

async function startBackend(threads: number): Promise<void> {
  const running = tf.findBackend(TFJS_NAME) as WasmBackend | null;
  const backend = running ?? new WasmBackend(await loadProgram());
  await backend.runner.setThreads(threads);
  if (running) return;
  registerKernels();
  tf.registerBackend(TFJS_NAME, () => backend, PRIORITY);
}

/**
 * The WebAssembly backend, for `useBackend`. `threads` counts the calling thread. By default it is
 * LANGEVIN_THREADS in Node, or else the number of cores, or 1 on a page without cross-origin isolation.
 */
export function wasm(options: { threads?: number } = {}): BackendCandidate {
  const unknown = Object.keys(options).find((key) => key !== 'threads');
  if (unknown) throw new InputError(`wasm has no option "${unknown}". ${suggest(unknown, ['threads'])}`);
  const threads = options.threads === undefined ? defaultThreads() : checkThreads(options.threads, 'threads');
  return {
    name: 'wasm',
    async start() {
      const started = lastStart.then(() => startBackend(threads));
      // The failure goes to this caller alone.
      lastStart = started.catch(() => undefined);
      await started;
      return {
        tfjsName: TFJS_NAME,
        device: `WebAssembly SIMD, ${threads} ${threads === 1 ? 'thread' : 'threads'}`,
      };
    },
  };
}

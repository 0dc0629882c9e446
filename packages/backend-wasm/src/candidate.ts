import type { BackendCandidate } from '@langevin/backend';
import type { Quantizer } from '@langevin/backend/internal';
import * as tf from '@tensorflow/tfjs-core';
import { WasmBackend } from './backend.js';
import { quantizeOn } from './kernels/decode.js';
import type { NativeLoops } from './native-loops.js';
import { loadProgram } from './program.js';
import { registerKernels } from './register.js';
import { checkThreads, defaultThreads } from './threads/count.js';

/** A tfjs backend on these kernels. Each name has its own memory and threads. */
export interface Variant {
  tfjsName: string;
  /** What it computes with, in words. */
  device: string;
  loops?: NativeLoops;
}

/** Apart from `WasmBackend`, on which the kernels depend. */
class QuantizingBackend extends WasmBackend implements Quantizer {
  quantize(...request: Parameters<Quantizer['quantize']>): void {
    quantizeOn(this, ...request);
  }
}

/** Above tfjs's CPU backend. */
const PRIORITY = 2;

/** Starts run one after another, so that two at once make one backend. */
let lastStart: Promise<unknown> = Promise.resolve();

async function startBackend({ tfjsName, loops }: Variant, threads: number): Promise<void> {
  const running = tf.findBackend(tfjsName) as WasmBackend | null;
  const backend = running ?? new QuantizingBackend(await loadProgram(loops));
  await backend.runner.setThreads(threads);
  if (running) return;
  registerKernels(tfjsName);
  tf.registerBackend(tfjsName, () => backend, PRIORITY);
}

/** `choose` runs at the start, and throws if the backend cannot run here. */
export function threadedCandidate(
  name: string,
  given: number | undefined,
  choose: () => Variant,
): BackendCandidate {
  const threads = given === undefined ? defaultThreads() : checkThreads(given, 'threads');
  return {
    name,
    async start() {
      const variant = choose();
      const started = lastStart.then(() => startBackend(variant, threads));
      // The failure goes to this caller alone.
      lastStart = started.catch(() => undefined);
      await started;
      return {
        tfjsName: variant.tfjsName,
        device: `${variant.device}, ${threads} ${threads === 1 ? 'thread' : 'threads'}`,
      };
    },
  };
}

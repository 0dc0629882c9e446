import type { BackendCandidate } from '@langevin/backend';
import { InputError, suggest } from '@langevin/config';
import { TFJS_NAME } from './backend.js';
import { threadedCandidate } from './candidate.js';

/**
 * The WebAssembly backend, for `useBackend`. `threads` counts the calling thread. By default it is
 * LANGEVIN_THREADS in Node, or else the number of cores, or 1 on a page without cross-origin isolation.
 */
export function wasm(options: { threads?: number } = {}): BackendCandidate {
  const unknown = Object.keys(options).find((key) => key !== 'threads');
  if (unknown) throw new InputError(`wasm has no option "${unknown}". ${suggest(unknown, ['threads'])}`);
  return threadedCandidate('wasm', options.threads, () => ({
    tfjsName: TFJS_NAME,
    device: 'WebAssembly SIMD',
  }));
}

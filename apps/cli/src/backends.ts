import type { BackendCandidate } from '@langevin/backend';
import type { BackendName } from './flags.js';

export type DeviceName = Exclude<BackendName, 'auto'>;

/** Each package loads only when its backend is tried. */
const LOADERS: Record<DeviceName, (threads?: number) => Promise<BackendCandidate>> = {
  // A count that the user has set stands above a rank's share.
  wasm: async (threads) =>
    (await import('@langevin/backend-wasm')).wasm(process.env.LANGEVIN_THREADS ? {} : { threads }),
  webgpu: async () => (await import('@langevin/backend-webgpu')).webgpu(),
  cuda: async () => (await import('@langevin/backend-node')).cuda(),
  native: async () => (await import('@langevin/backend-node')).native(),
};

/** `auto` prefers a real GPU. WebGPU takes a software adapter only when nothing comes after it. */
export function candidatesFor(choice: BackendName, threads?: number): BackendCandidate[] {
  const names: DeviceName[] = choice === 'auto' ? ['cuda', 'webgpu', 'wasm'] : [choice];
  return names.map((name) => ({
    name,
    start: async (context) => (await LOADERS[name](threads)).start(context),
  }));
}

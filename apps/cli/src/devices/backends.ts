import { existsSync } from 'node:fs';
import type { BackendCandidate } from '@langevin/backend';

export const DEVICES = ['wasm', 'cpu', 'webgpu', 'cuda', 'native'] as const;
export type DeviceName = (typeof DEVICES)[number];
export type BackendName = DeviceName | 'auto';

/** A count that the user has set stands above a rank's share. */
const threadOptions = (threads?: number): { threads?: number } =>
  process.env.LANGEVIN_THREADS ? {} : { threads };

/** Each package loads only when its backend is tried. */
const LOADERS: Record<DeviceName, (threads?: number) => Promise<BackendCandidate>> = {
  wasm: async (threads) => (await import('@langevin/backend-wasm')).wasm(threadOptions(threads)),
  cpu: async (threads) => (await import('@langevin/backend-cpu')).cpu(threadOptions(threads)),
  webgpu: async () => (await import('@langevin/backend-webgpu')).webgpu(),
  cuda: async () => (await import('@langevin/backend-node')).cuda(),
  native: async () => (await import('@langevin/backend-node')).native(),
};

export const isGpu = (name: string): boolean => name === 'cuda' || name === 'webgpu';

const GPU_DEVICES = ['/dev/dri', '/dev/nvidiactl', '/dev/dxg', '/dev/mali0', '/dev/nvgpu', '/dev/nvhost-gpu'];

/** On Linux a GPU shows in /dev, which is much quicker to check than its drivers are to try. */
const mayHaveGpu = (): boolean =>
  process.platform !== 'linux' || GPU_DEVICES.some((path) => existsSync(path));

/** `auto` prefers a real GPU. WebGPU takes a software adapter only when nothing comes after it. */
export function candidatesFor(choice: BackendName, threads?: number): BackendCandidate[] {
  const names: DeviceName[] =
    choice !== 'auto' ? [choice] : mayHaveGpu() ? ['cuda', 'webgpu', 'cpu', 'wasm'] : ['cpu', 'wasm'];
  return names.map((name) => ({
    name,
    start: async (context) => (await LOADERS[name](threads)).start(context),
  }));
}

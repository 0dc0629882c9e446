import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import type { BackendName } from './flags.js';
import { say } from './progress.js';

export async function startBackend(_name: BackendName): Promise<void> {
  const { name, device } = await useBackend(wasm());
  say(`Backend: ${name} (${device})`);
}

import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { useBackend } from '@langevin/backend';
import { InputError } from '@langevin/config';
import { resolve as resolveImport } from 'import-meta-resolve';
import { announce } from '../terminal/progress.js';
import { type BackendName, candidatesFor, isGpu } from './backends.js';
import { afterTrial } from './gpu-verdicts.js';

interface EngineFlags {
  backend: BackendName;
  plugin?: string[];
}

/** A file, or a package as the current folder would import it. */
export async function importModule(name: string): Promise<unknown> {
  try {
    const isFile = /\.[cm]?js$/.test(name) && existsSync(name);
    return await import(
      isFile ? pathToFileURL(name).href : resolveImport(name, pathToFileURL(resolve('index.js')).href)
    );
  } catch (error) {
    throw new InputError(`${name} could not be loaded: ${(error as Error).message}`);
  }
}

/** Loads the plugins and starts the backend. */
export async function startEngine({ backend, plugin = [] }: EngineFlags, threads?: number): Promise<void> {
  for (const name of plugin) await importModule(name);
  const candidates = candidatesFor(backend, threads).map((candidate) =>
    backend === 'auto' && isGpu(candidate.name) ? afterTrial(candidate) : candidate,
  );
  const { name, device, skipped } = await useBackend(...candidates);
  // Whoever has built TensorFlow expects it to be used.
  const cuda = process.env.LANGEVIN_TENSORFLOW && skipped.find((each) => each.name === 'cuda');
  if (cuda) announce(`Warning: cuda did not start. ${cuda.reason}`);
  announce(`Backend: ${name} (${device})`);
}

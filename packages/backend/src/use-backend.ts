import { InputError } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';

/** A backend that has not been started, as `wasm()` returns it. */
export interface BackendCandidate {
  readonly name: string;
  /**
   * Registers the backend with tfjs, or rejects with the reason why it cannot run here.
   * With `isLast` nothing else is left to try, so even a slow device is better than none.
   */
  start(context?: { isLast: boolean }): Promise<{ tfjsName: string; device: string }>;
}

export interface BackendReport {
  readonly name: string;
  /** What it runs on, in words. */
  readonly device: string;
  /** The candidates before it, and why each did not start. */
  readonly skipped: readonly { name: string; reason: string }[];
}

const namesByTfjsName = new Map<string, string>();

/** The name of the candidate that started the active backend, or nothing if none did. */
export const activeBackendName = (): string => namesByTfjsName.get(tf.getBackend()) ?? '';

/** Makes the first candidate that starts the active tfjs backend. */
export async function useBackend(...candidates: BackendCandidate[]): Promise<BackendReport> {
  if (candidates.length === 0 || candidates.some((candidate) => typeof candidate?.start !== 'function')) {
    throw new InputError('useBackend takes one or more backends, as in useBackend(wasm()).');
  }
  const skipped: { name: string; reason: string }[] = [];
  for (const candidate of candidates) {
    try {
      const { tfjsName, device } = await candidate.start({ isLast: candidate === candidates.at(-1) });
      if (!(await tf.setBackend(tfjsName))) throw new Error('TensorFlow.js could not activate it.');
      namesByTfjsName.set(tfjsName, candidate.name);
      return { name: candidate.name, device, skipped };
    } catch (error) {
      skipped.push({ name: candidate.name, reason: error instanceof Error ? error.message : String(error) });
    }
  }
  const reasons = skipped.map(({ name, reason }) => `${name}: ${reason}`);
  throw new InputError(`No backend could start. ${reasons.join(' ')}`);
}

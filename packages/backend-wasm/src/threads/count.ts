import { InputError, usableCores } from '@langevin/config';
import { canShareMemory } from '../program.js';

const MAX_THREADS = 256;

export function checkThreads(threads: number, source: string, shown: unknown = threads): number {
  if (Number.isInteger(threads) && threads >= 1 && threads <= MAX_THREADS) return threads;
  throw new InputError(`${source} is ${shown}: expected a whole number from 1 to ${MAX_THREADS}.`);
}

export function defaultThreads(): number {
  const setting = globalThis.process?.env?.LANGEVIN_THREADS;
  if (setting) return checkThreads(Number(setting), 'LANGEVIN_THREADS', `"${setting}"`);
  return canShareMemory() ? Math.min(usableCores(), MAX_THREADS) : 1;
}

// How much memory the active backend has left, as far as that can be known.
import { InputError, usableMemory } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { activeBackendName } from '../use-backend.js';

const WASM_HEAP_BYTES = 2 ** 32;

export interface Room {
  /** What sets the limit. */
  readonly source: 'heap' | 'machine' | 'setting';
  readonly limit: number;
  /** No more than this is left, so a job that needs more cannot fit. */
  readonly most: number;
  /** What is likely to be left, to plan with. */
  readonly free: number;
  /** All the memory of the machine or its container. */
  readonly machine: number;
  /** How frozen weights are kept. Unless in files, they are copied into this memory, which `most` and `free` do not allow for. */
  readonly weights: 'in files' | 'as stored' | 'in 16 bits';
}

interface NodeProcess {
  env?: Record<string, string | undefined>;
  memoryUsage?: { rss?(): number };
}

const { process: node } = globalThis as { process?: NodeProcess };
let machineBytes: number | undefined;

function settingBytes(): number | undefined {
  const setting = node?.env?.LANGEVIN_MEMORY;
  if (!setting) return undefined;
  const [, number, unit] = /^([\d.]+) ?([MG])(i?B)?$/i.exec(setting.trim()) ?? [];
  if (!(Number(number) > 0))
    throw new InputError(`LANGEVIN_MEMORY is "${setting}": expected a size such as 800MB or 6GB.`);
  return Number(number) * 2 ** (unit.toUpperCase() === 'G' ? 30 : 20);
}

/** A GPU does not say what it has, so its limit is infinite unless LANGEVIN_MEMORY gives one. */
export function roomOnBackend(): Room {
  const { heapBytesInUse, heapBytesReserved = 0 } = tf.memory() as {
    heapBytesInUse?: number;
    heapBytesReserved?: number;
  };
  const [hasHeap, held] = [heapBytesInUse !== undefined, heapBytesInUse ?? 0];
  const isOnHost = hasHeap || activeBackendName() === 'native';
  const setting = settingBytes();
  machineBytes ??= usableMemory();
  const outer = setting ?? (isOnHost ? machineBytes : Number.POSITIVE_INFINITY);
  const limit = Math.min(outer, hasHeap ? WASM_HEAP_BYTES : Number.POSITIVE_INFINITY);
  const most = Math.max(0, limit - held);
  // The rest of the process may be garbage that is about to be collected, so it counts in plans and not in refusals.
  const rest = isOnHost ? (node?.memoryUsage?.rss?.() ?? 0) - heapBytesReserved : 0;
  return {
    source: limit < outer ? 'heap' : setting ? 'setting' : 'machine',
    limit,
    most,
    free: Math.max(most / 4, Math.min(most, outer - held - rest)),
    machine: machineBytes,
    weights: hasHeap
      ? 'in files'
      : ['cuda', 'native'].includes(activeBackendName())
        ? 'in 16 bits'
        : 'as stored',
  };
}

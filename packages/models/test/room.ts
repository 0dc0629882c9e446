import * as tf from '@tensorflow/tfjs-core';
import { vi } from 'vitest';

/** Runs `job` as if the heap had only `room` bytes left, and measures the most that it really takes. */
export async function inRoom(room, job) {
  const backend = tf.backend();
  const { heap } = backend;
  const memory = backend.memory.bind(backend);
  const before = heap.bytesInUse;
  const full = vi.spyOn(backend, 'memory').mockImplementation(() => {
    const heapBytesInUse = 2 ** 32 - room + heap.bytesInUse - before;
    return { ...memory(), heapBytesInUse, heapBytesReserved: Math.max(heapBytesInUse, 2 ** 32) };
  });
  const machine = process.env.LANGEVIN_MEMORY;
  vi.stubEnv('LANGEVIN_MEMORY', '64GB');
  heap.peakBytes = before;
  try {
    const result = await job();
    return { result, peak: heap.peakBytes - before };
  } finally {
    full.mockRestore();
    vi.stubEnv('LANGEVIN_MEMORY', machine);
  }
}

export const AMPLE = 2 ** 31;

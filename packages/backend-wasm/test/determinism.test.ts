import { useBackend } from '@langevin/backend';
import * as tf from '@tensorflow/tfjs-core';
import { expect, test, vi } from 'vitest';
import { TFJS_NAME, type WasmBackend } from '../src/backend.js';
import { wasm } from '../src/index.js';
import { casesThatDiffer, runAllCases, testBatches } from './determinism.js';

test('any number of threads, and the build without shared memory, give the same bits', async () => {
  vi.stubGlobal('crossOriginIsolated', false);
  expect((await useBackend(wasm())).device).toMatch(/1 thread$/);
  expect((tf.backend() as WasmBackend).heap.buffer).toBeInstanceOf(ArrayBuffer);
  await expect(wasm({ threads: 2 }).start()).rejects.toThrow(/cross-origin isolated/);
  const unshared = await runAllCases(TFJS_NAME);
  vi.unstubAllGlobals();
  tf.removeBackend(TFJS_NAME);
  for (const threads of [1, 2, 5]) {
    await useBackend(wasm({ threads }));
    expect(casesThatDiffer(await runAllCases(TFJS_NAME), unshared)).toEqual([]);
  }
});

testBatches({ candidate: wasm, tfjsName: TFJS_NAME });

import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { expect, test } from 'vitest';
import { EXPECTED, tinyStep } from '../dist/self-test.js';

test('the values that a GPU must give are those of WebAssembly', async () => {
  await useBackend(wasm({ threads: 1 }));
  const results = await tinyStep().data();
  for (const [index, expected] of EXPECTED.entries()) expect(results[index] / expected).toBeCloseTo(1, 5);
});

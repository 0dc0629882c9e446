import { useBackend } from '@langevin/backend';
import { cpu } from '@langevin/backend-cpu';
import { wasm } from '@langevin/backend-wasm';
import { backendChecks } from '@langevin/testing';
import { describe, expect, test } from 'vitest';
import { casesThatDiffer, runAllCases, testBatches } from '../../backend-wasm/test/determinism.js';
import { testOpSet } from '../../backend-wasm/test/op-set.js';
import { testStockOps } from '../../backend-wasm/test/stock-ops.js';
import { testStoredWeights } from '../../backend-wasm/test/stored-weights.js';
import { testWideLayers } from '../../backend-wasm/test/wide-layers.js';
import { INSTRUCTION_SETS as KNOWN } from '../src/cpu.js';
import { canRunCpu, INSTRUCTION_SETS } from './machine.js';

// Past vitest's console, which may hide what passing tests print.
if (!canRunCpu)
  process.stderr.write('The cpu backend cannot run here, so only its fall back to WebAssembly is tested.\n');

test('it takes the fastest instruction set, or else gives way to WebAssembly with a reason', async () => {
  expect(await useBackend(cpu({ threads: 1 }), wasm({ threads: 1 }))).toMatchObject(
    canRunCpu
      ? { name: 'cpu', device: `${KNOWN[INSTRUCTION_SETS[0]].device}, 1 thread` }
      : { name: 'wasm', skipped: [{ name: 'cpu', reason: expect.stringMatching(/no build|does not have/) }] },
  );
});

test('bad options, and an instruction set of another processor, are refused', async () => {
  expect(() => cpu({ thread: 2 })).toThrow(/no option "thread".*threads/);
  expect(() => cpu({ threads: 0 })).toThrow(/threads is 0/);
  expect(() => cpu({ instructionSet: 'avx' })).toThrow(/avx2/);
  await expect(useBackend(cpu({ instructionSet: process.arch === 'x64' ? 'neon' : 'avx2' }))).rejects.toThrow(
    /no build|does not have/,
  );
});

describe.each(INSTRUCTION_SETS)('%s', (instructionSet) => {
  const candidate = ({ threads }) => cpu({ threads, instructionSet });
  const subject = { candidate, tfjsName: `langevin-cpu-${instructionSet}` };

  testStoredWeights(subject);
  // These differ from their namesakes only in the 8-bit tile.
  if (/-(vnni|dot)$/.test(instructionSet)) {
    const { name, run } = backendChecks(candidate({ threads: 2 })).find(({ name }) => /quantised/.test(name));
    return void test(name, run);
  }

  // The portable backend trains slowly, and WebAssembly's own tests hold it to that one.
  const isFamily = ({ name }) => name.startsWith('family');
  test.for([
    ...backendChecks(candidate({ threads: 2 })).filter((check) => !isFamily(check)),
    ...backendChecks(candidate({ threads: 2 }), { reference: wasm({ threads: 1 }) }).filter(isFamily),
  ])('$name', ({ run }) => run());

  test('any number of threads gives the same bits', async () => {
    await useBackend(candidate({ threads: 1 }));
    const alone = await runAllCases(subject.tfjsName);
    for (const threads of [2, 5, 64]) {
      await useBackend(candidate({ threads }));
      expect(casesThatDiffer(await runAllCases(subject.tfjsName), alone), `${threads} threads`).toEqual([]);
    }
  });

  testBatches(subject);
  testStockOps(subject);
  testWideLayers(subject);
  describe('the op set', () => testOpSet(subject));
});

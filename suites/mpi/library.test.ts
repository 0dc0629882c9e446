import { execFile } from 'node:child_process';
import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { LOCAL_ONLY, MPIRUN } from '../../scripts/mpirun.js';

async function onTwoRanks(job) {
  const [command, ...words] = [
    ...MPIRUN,
    ...LOCAL_ONLY,
    '-n',
    '2',
    process.execPath,
    fileURLToPath(new URL('rank.mjs', import.meta.url)),
    JSON.stringify(job),
  ];
  return JSON.parse((await promisify(execFile)(command, words)).stdout);
}

test.each([{}, { options: { gradientAccumulationSteps: 2 } }])(
  'two ranks equal one process on a batch of 7, with %j',
  async (job) => {
    const { gradientError, lossError, ranks } = await onTwoRanks(job);
    expect(gradientError).toBeLessThan(1e-5);
    expect(lossError).toBeLessThan(1e-3);
    const threads = Math.max(1, availableParallelism() >> 1);
    expect(ranks).toEqual(
      [60, 80].map((read) => ({ read, threads, skipped: [], weights: ranks[0].weights })),
    );
  },
);

test('both stages of a latent model stay in step', async () => {
  const { lossError, ranks } = await onTwoRanks({ config: { type: 'ldm', encoder: { hiddenDims: [4, 4] } } });
  expect([lossError < 1e-3, ranks[1].weights]).toEqual([true, ranks[0].weights]);
});

test.each([
  { config: { type: 'flow', codec: { type: 'autoencoder', encoder: { hiddenDims: [4, 4] } } } },
  { options: { objective: { type: 'distillation', fromSteps: 4, toSteps: 1, stepsPerRound: 10 } } },
])('so do those of %j', async (job) => {
  const { lossError, ranks } = await onTwoRanks(job);
  expect([lossError < 1e-3, ranks[1].weights]).toEqual([true, ranks[0].weights]);
});

test("one rank's NaN makes both skip the step", async () => {
  const { ranks } = await onTwoRanks({ spoiledRank: 1, options: { dtype: 'float16' } });
  expect(ranks[0].skipped).toContain(1);
  expect(ranks[1]).toMatchObject({ skipped: ranks[0].skipped, weights: ranks[0].weights });
});

test('ranks that start from different weights are refused', async () => {
  await expect(onTwoRanks({ oddSeed: true })).rejects.toThrow('Rank 1 differs from rank 0 in its weights');
});

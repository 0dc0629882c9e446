import { combine, useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { invertDdim, lastFrame, planSampling, solve } from '@langevin/samplers/solver';
import { createSchedule } from '@langevin/schedules';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';

beforeAll(() => useBackend(wasm({ threads: 1 })));

/** The ideal denoiser of Gaussian data whose first direction varies widely, as the mean colour of pictures does. */
const VARIANCES = [400, 1, 0.3, 0.1];
const ideal = (x, { alpha, sigma }) => ({
  x0: tf.mul(
    x,
    VARIANCES.map((variance) => (alpha * variance) / (alpha ** 2 * variance + sigma ** 2)),
  ),
});

test('a step that stretches one direction is inverted too, and each sample by itself', async () => {
  const plan = planSampling(createSchedule({ scheduleType: 'cosine' }), { steps: 10 });
  const clean = tf.tensor([
    [15, 1, -0.5, 0.2],
    [-3, 0.1, 0.4, -0.3],
  ]);
  const noise = await invertDdim(ideal, clean, plan, { iterations: 20 });
  const back = await lastFrame(solve(ideal, noise, plan, { keys: [] }));
  expect(tf.max(tf.abs(combine([1, back], [-1, clean]))).arraySync()).toBeLessThan(0.01);
  const alone = await invertDdim(ideal, tf.slice(clean, 1), plan, { iterations: 20 });
  expect(alone.arraySync()).toEqual(noise.arraySync().slice(1));
});

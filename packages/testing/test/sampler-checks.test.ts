import { combine, useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { ddimStep } from '@langevin/samplers/solver';
import { samplerChecks } from '@langevin/testing';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';

beforeAll(() => useBackend(wasm({ threads: 1 })));

async function failures(sampler, options) {
  const messages = [];
  for (const { run } of samplerChecks(sampler, options))
    await run().catch(({ message }) => messages.push(message));
  return messages.join('\n');
}

function euler({ x, x0, level, next }) {
  const { ofX, ofX0 } = ddimStep(level, next);
  return combine([ofX, x], [ofX0, x0]);
}

test.each([
  ['heun', { order: 2, steps: 50 }],
  ['ddpm', { processes: ['discrete'], steps: 500 }],
])('%s passes', async (sampler, options) => expect(await failures(sampler, options)).toBe(''));

test.each([
  ['the samples have mean', ({ x0, next }) => combine([next.alpha, x0])],
  ['falls at order 1.0, not 2', euler],
  ['in a larger batch', (step) => tf.add(euler(step), tf.mul(1e-2, tf.mean(step.x)))],
  ['`stochastic` is undefined', (step) => combine([1, euler(step)], [0, step.noise()])],
  ['tensors leaked', (step) => tf.keep(euler(step))],
])('a faulty sampler is told: %s', async (message, step) => {
  const found = await failures({ step }, { processes: ['flow'], steps: 20, order: 2 });
  expect(found.toLowerCase()).toContain(message);
});

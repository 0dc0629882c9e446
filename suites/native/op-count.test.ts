import './built.js';
import { resolve } from 'node:path';
import { activate, linear, useBackend } from '@langevin/backend';
import { native } from '@langevin/backend-node';
import { openDataset } from '@langevin/data/node';
import { createModel } from '@langevin/models';
import { DiffusionTrainer, recipe } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { afterEach, expect, test, vi } from 'vitest';

afterEach(() => vi.unstubAllEnvs());

/** Counts the binding's calls during `work`, which gets a function that takes the counts so far. */
async function counting(fusion, work, replacements = {}) {
  vi.stubEnv('LANGEVIN_FUSION', fusion);
  await useBackend(native());
  const backend = tf.backend();
  const { binding } = backend;
  const fresh = () => ({ executeOp: 0, createTensor: 0, defineFunction: 0 });
  let counts = fresh();
  const counter = (name) => ({
    value(...words) {
      counts[name]++;
      return replacements[name] ? replacements[name](binding, ...words) : binding[name](...words);
    },
  });
  backend.binding = Object.create(
    binding,
    Object.fromEntries(Object.keys(counts).map((name) => [name, counter(name)])),
  );
  try {
    return await work(() => {
      const taken = counts;
      counts = fresh();
      return taken;
    });
  } finally {
    backend.binding = binding;
  }
}

const data = await openDataset(resolve(import.meta.dirname, '../../apps/cli/data/fashion-mnist'));

/** The first steps of `langevin train`, from reading the batch to the EMA. */
const quickStart = (fusion, dropout) =>
  counting(fusion, async (take) => {
    const { model, trainer: options, fit } = recipe(data, { model: { backbone: { dropout } } });
    const trainer = new DiffusionTrainer(createModel(model), options);
    const steps = [];
    await trainer.fit(data, {
      ...fit,
      steps: 3,
      callbacks: [{ onStep: ({ loss }) => void steps.push({ loss, ...take() }) }],
    });
    for (const owner of [trainer, trainer.model]) owner.dispose();
    return steps;
  });

test.each([0, 0.1])('with dropout %d, a quick-start step is under 1,000 ops and uploads', async (dropout) => {
  const [plain, fused] = [await quickStart('none', dropout), await quickStart(undefined, dropout)];
  expect(plain[2].executeOp).toBeGreaterThan(1000);
  expect(fused[2].executeOp + fused[2].createTensor).toBeLessThan(1000);
  // The keys and the learning rate have changed, and nothing was traced again.
  expect(fused[2].defineFunction).toBe(0);
  for (const [step, { loss }] of plain.entries()) expect(fused[step].loss).toBeCloseTo(loss, 5);
});

test('where XLA fails, kernels run without it, after one warning', async () => {
  const warn = vi.spyOn(console, 'warn').mockImplementation(() => {});
  const compiled = new Set();
  const withoutCompiler = {
    defineFunction(binding, ...words) {
      if (words[4]) compiled.add(words[1]);
      binding.defineFunction(...words);
    },
    executeOp(binding, op, ...words) {
      if (compiled.has(op)) throw new Error('No PTX compiler\nis available.');
      return binding.executeOp(op, ...words);
    },
  };
  const x = [-1, 0, 2];
  const values = await counting(
    'xla',
    () => tf.tidy(() => ['silu', 'relu'].map((name) => activate(tf.tensor(x), name).arraySync())),
    withoutCompiler,
  );
  expect(values).toEqual([x.map((each) => expect.closeTo(each / (1 + Math.exp(-each)), 6)), [0, 0, 2]]);
  expect(compiled.size).toBe(1);
  expect(warn.mock.calls).toEqual([
    [expect.stringMatching(/^Warning: XLA failed on .+No PTX compiler is available\.$/)],
  ]);
});

test('an empty batch stays empty', async () => {
  await useBackend(native());
  expect(tf.tidy(() => linear(tf.ones([0, 3]), tf.ones([3, 2])).shape)).toEqual([0, 2]);
});

test('an unknown LANGEVIN_FUSION is refused', async () => {
  vi.stubEnv('LANGEVIN_FUSION', 'on');
  await expect(useBackend(native())).rejects.toThrow('LANGEVIN_FUSION is "on": expected none, graph or xla.');
});

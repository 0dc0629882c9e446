import { combine, useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { registerSampler, sample } from '@langevin/samplers';
import { clipFor, planSampling, solve } from '@langevin/samplers/solver';
import { CLEAN, varianceExploding } from '@langevin/schedules';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, describe, expect, test } from 'vitest';
import * as z from 'zod';
import { DEVIATION, exact, ideal, MEAN, momentsOf, SCHEDULES } from './gaussian.js';

beforeAll(() => useBackend(wasm({ threads: 1 })));

const MULTISTEP = ['dpm++2m', 'dpm++3m', 'unipc', 'ipndm', 'deis', 'dpm++2s'];
const SDES = ['dpm++2m-sde', 'dpm++sde'];
const SAMPLERS = [
  'ddpm',
  'ddim',
  'euler',
  'euler-ancestral',
  'heun',
  ...MULTISTEP,
  'pndm',
  'sde',
  'pc',
  'dpm++2s-sde',
];
const STARTS = [-2, -1, 0, 1, 2];
const { linear } = SCHEDULES;
const fromStarts = () => ({ shape: [5, 1], noise: tf.tensor(STARTS, [5, 1]) });
const distance = (tensor, expected) =>
  Math.hypot(...tensor.dataSync().map((value, index) => value - expected[index]));

describe.each(Object.entries(SCHEDULES))('on %s levels', (_, schedule) => {
  test.each(SAMPLERS)('%s recovers the Gaussian at 500 steps, and leaks nothing', async (sampler) => {
    const before = tf.memory().numTensors;
    const samples = await sample(ideal, { schedule, shape: [2, 2048], sampler, steps: 500 });
    const { mean, deviation } = momentsOf(samples);
    expect(Math.abs(mean - MEAN)).toBeLessThan(0.03);
    expect(Math.abs(deviation - DEVIATION)).toBeLessThan(0.03);
    expect(tf.memory().numTensors).toBe(before + 1);
  });

  test.each(SDES)('%s recovers the Gaussian at 60 steps', async (sampler) => {
    const { mean, deviation } = momentsOf(
      await sample(ideal, { schedule, shape: [2, 2048], sampler, steps: 60 }),
    );
    expect(Math.abs(mean - MEAN)).toBeLessThan(0.03);
    expect(Math.abs(deviation - DEVIATION)).toBeLessThan(0.03);
  });

  test.each(['uniform', 'quadratic', 'karras', 'logsnr'])(
    'the ODE solvers and ddpm stay bounded on a short %s grid',
    async (spacing) => {
      for (const sampler of ['ddpm', 'ddim', 'heun', ...MULTISTEP]) {
        for (const steps of [1, 2, 6]) {
          const samples = await sample(ideal, { schedule, ...fromStarts(), sampler, steps, spacing });
          expect(
            distance(
              samples,
              STARTS.map(() => MEAN),
            ),
            `${sampler} at ${steps}`,
          ).toBeLessThan(8);
        }
      }
    },
  );
});

// Between two interior levels, on a grid even in log-SNR. A multistep solver's first steps are of lower order,
// which shows only if they are taken where x0 changes fast, so the grid starts far into the noise.
test.each([
  ['ddim', 1],
  ['euler', 1],
  ['heun', 2],
  ['dpm++2m', 2],
  ['dpm++2s', 2],
  ['deis', 2],
  ['dpm++3m', 3],
  ['unipc', 3],
  ['ipndm', 4],
])('the error of %s falls at order %i', async (sampler, order) => {
  const schedule = varianceExploding({ sigmaMin: 0.1, sigmaMax: 80 });
  const errorAt = async (steps) => {
    const spacing = Array.from({ length: steps + 1 }, (_, index) => 1 - index / steps);
    const [start, plan] = [tf.mul(80, fromStarts().noise), planSampling(schedule, { sampler, spacing })];
    for await (const { step, x } of solve(ideal, start, plan, { keys: [] })) {
      if (step === steps)
        return distance(
          x,
          STARTS.map((z) => exact(80 * z, schedule.last, schedule.first)),
        );
    }
  };
  expect(Math.abs(Math.log2((await errorAt(48)) / (await errorAt(96))) - order)).toBeLessThan(0.4);
});

test.each(MULTISTEP)(
  'at 20 linear steps %s is at least twice as close as DDIM, on either grid',
  async (sampler) => {
    const errorOf = async (options) =>
      distance(
        await sample(ideal, { schedule: linear, ...fromStarts(), steps: 20, ...options }),
        STARTS.map((z) => exact(z, linear.last, CLEAN)),
      );
    for (const spacing of ['uniform', 'quadratic'])
      expect(await errorOf({ sampler })).toBeLessThan((await errorOf({ spacing })) / 2);
  },
);

// On Gaussian data a sampler is linear in its draws, so a run in which each draw has an entry to itself gives its exact law.
test.each([
  ['euler-ancestral', 1],
  ['dpm++2s-sde', 1],
  ['dpm++sde', 2],
  ['dpm++2m-sde', 2],
])("%s keeps the noisy data's variance, with an error of order %i", async (name, order) => {
  const schedule = varianceExploding({ sigmaMin: 0.1, sigmaMax: 10 });
  const varianceAt = ({ sigma }) => DEVIATION ** 2 + sigma ** 2;
  const errorAt = async (steps) => {
    const spacing = Array.from({ length: steps + 1 }, (_, index) => 1 - index / steps);
    const plan = planSampling(schedule, { sampler: name, spacing });
    let draws = 0;
    const noise = () => tf.tensor([Array.from({ length: 2 * steps + 1 }, (_, at) => +(at === draws))]);
    const sampler = {
      ...plan.sampler,
      step: (step) => plan.sampler.step({ ...step, noise: () => ++draws && noise() }),
    };
    const start = tf.add(MEAN, tf.mul(Math.sqrt(varianceAt(schedule.last)), noise()));
    for await (const { step, x } of solve(ideal, start, { ...plan, sampler }, { keys: [] }))
      if (step === steps)
        return Math.abs(distance(x, Array(x.size).fill(MEAN)) ** 2 - varianceAt(schedule.first));
  };
  expect(Math.log2((await errorAt(48)) / (await errorAt(96)))).toBeGreaterThan(order - 0.4);
});

test.each([...SAMPLERS, ...SDES])('%s calls the denoiser as often as documented', async (sampler) => {
  let calls = 0;
  await sample((x, level) => ++calls && ideal(x, level), {
    schedule: linear,
    shape: [1, 1],
    sampler,
    steps: 10,
  });
  expect(calls).toBe({ heun: 19, pc: 19, 'dpm++sde': 19, pndm: 11 }[sampler] ?? 10);
});

test('DDIM with eta 1 is DDPM', async () => {
  const run = (options) => sample(ideal, { schedule: linear, shape: [3, 2], steps: 7, ...options });
  expect(distance(await run({ eta: 1 }), (await run({ sampler: 'ddpm' })).dataSync())).toBeLessThan(1e-5);
});

test('temperature scales the start of a deterministic sampler, and the fresh noise of a stochastic one', async () => {
  const run = async (options) =>
    (await sample(ideal, { schedule: linear, ...fromStarts(), steps: 10, ...options })).arraySync();
  expect(await run({ temperature: 0.5 })).toEqual(
    await run({
      noise: tf.tensor(
        STARTS.map((z) => z / 2),
        [5, 1],
      ),
    }),
  );
  const cold = await run({ sampler: 'ddpm', temperature: 0 });
  expect(cold).toEqual(await run({ sampler: 'ddpm', temperature: 0, seed: 1 }));
  expect(cold[0]).not.toEqual(cold[4]);
});

test('ddpm takes a learned variance', async () => {
  const learned = (x) => ({ x0: x, logVariance: tf.fill(x.shape, Math.log(9)) });
  const samples = await sample(learned, {
    schedule: linear,
    shape: [1, 8000],
    noise: tf.zeros([1, 8000]),
    sampler: 'ddpm',
    steps: 2,
  });
  expect(momentsOf(samples).deviation).toBeCloseTo(3, 1);
});

test("a user's own sampler is a value", async () => {
  const sampler = { step: ({ x0, next }) => combine([next.alpha, x0]) };
  const samples = await sample(ideal, { schedule: linear, ...fromStarts(), sampler, spacing: [999, 500.5] });
  expect(
    distance(
      samples,
      STARTS.map(() => MEAN),
    ),
  ).toBeLessThan(1e-3);
});

test('dynamic thresholding divides each sample by its own quantile, if that is above 1', () => {
  const x = tf.tensor([
    [1, -2, 4, 8, 0],
    [0.1, 0.2, 0.3, 0.4, 2],
  ]);
  const x0 = clipFor({ dynamicThreshold: { quantile: 0.625 } })(x);
  expect(distance(x0, [1 / 3, -2 / 3, 1, 1, 0, 0.1, 0.2, 0.3, 0.4, 1])).toBeLessThan(1e-6);
});

test('a registered sampler is named, with its settings from the call or from the defaults', async () => {
  registerSampler({
    type: 'constant',
    schema: z.strictObject({ value: z.number().default(1) }),
    build: ({ value }) => ({ step: ({ x }) => tf.fill(x.shape, value) }),
  });
  const run = async (sampler) =>
    (await sample(ideal, { schedule: linear, shape: [1], sampler, steps: 2 })).arraySync();
  expect([await run('constant'), await run({ type: 'constant', value: 3 })]).toEqual([[1], [3]]);
  const { sampler } = planSampling(linear, { sampler: 'constant' }, { settings: { value: 5 } });
  expect(sampler.step({ x: tf.zeros([1]) }).arraySync()).toEqual([5]);
  await expect(run({ type: 'constant', value: 'a' })).rejects.toThrow('sampler.value is "a"');
  await expect(run({ type: 'heun', value: 3 })).rejects.toThrow('unknown key "value"');
  await expect(run('constnt')).rejects.toThrow('Did you mean "constant"?');
  expect(() => registerSampler({ type: 'ddim', build: () => sampler })).toThrow('built-in');
});

test('a shift multiplies σ/α at each level of a flow, and no other process takes one', () => {
  const ratios = (options, defaults) =>
    planSampling(SCHEDULES.flow, options, defaults).levels.map(({ alpha, sigma }) => sigma / alpha);
  const tripled = ratios({ steps: 4 }).map((ratio) => expect.closeTo(3 * ratio, 9));
  expect(ratios({ steps: 4, shift: 3 })).toEqual(tripled);
  expect(ratios({}, { steps: 4, shift: 3 })).toEqual(tripled);
  expect(ratios({ spacing: [0.5] }, { steps: 4, shift: 3 })).toEqual([1, 0]);
  expect(() => planSampling(linear, { shift: 3 })).toThrow('only a flow takes it');
});

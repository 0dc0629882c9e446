// The clock is a fake that moves by a set amount at each step.
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { createModel } from '@langevin/models';
import { DiffusionTrainer, recipe } from '@langevin/training';
import { afterEach, beforeAll, expect, test, vi } from 'vitest';
import { Pacer } from '../src/pacer.js';
import { tinyData, tinyModel, weightsOf } from './tiny.js';

beforeAll(() => useBackend(wasm({ threads: 1 })));
afterEach(() => vi.restoreAllMocks());

const MACHINES = {
  'is steady': () => 100,
  'starts slowly': (time) => (time < 3000 ? 900 : 100),
  'slows fourfold halfway': (time) => (time < 300_000 ? 100 : 400),
  'slows tenfold near the end': (time) => (time < 560_000 ? 100 : 1000),
  'speeds up': (time) => (time < 400_000 ? 300 : 50),
  'pauses for previews': (_, step) => (step % 500 === 0 ? 5000 : 100),
};

test.each(Object.keys(MACHINES))('ten minutes end within 1%% on a machine that %s', (name) => {
  let [time, left, revisions] = [0, 1, 0];
  const pacer = new Pacer(10, () => time);
  for (let step = 1; left > 0; step++, left--) {
    const before = left;
    left = pacer.stepsLeft(left);
    revisions += Number(left !== before);
    time += MACHINES[name](time, step);
  }
  expect(Math.abs(time / 600_000 - 1)).toBeLessThan(0.01);
  expect(revisions).toBeLessThan(60);
});

const MODELS = {
  ddpm: {},
  ldm: { type: 'ldm', encoder: { hiddenDims: [4, 4], latentDim: 2, midAttention: false } },
};

test.each(Object.keys(MODELS))(
  'a timed %s ends its schedule, and its plan repeats it through a resume',
  async (name) => {
    const data = await tinyData();
    let time = 0;
    vi.spyOn(performance, 'now').mockImplementation(() => time);
    const timed = new DiffusionTrainer(tinyModel(MODELS[name]));
    const onProgress = () => {
      time += time < 30_000 ? 1000 : 3000;
    };
    const last = await timed.fit(data, { minutes: 1, batchSize: 2, onProgress });
    vi.restoreAllMocks();
    expect([time, last.step, last.steps]).toEqual([60_000, 40, 40]);
    expect(last.learningRate).toBeLessThan(0.02 * timed.config.learningRate);
    expect(timed.config.stepPlan.length).toBeGreaterThan(2);

    const again = new DiffusionTrainer(tinyModel(MODELS[name]), JSON.parse(JSON.stringify(timed.config)));
    const stop = new AbortController();
    const early = again.fit(data, {
      steps: 40,
      batchSize: 2,
      signal: stop.signal,
      onProgress: ({ step }) => step === 25 && stop.abort(),
    });
    await expect(early).rejects.toThrow(/abort/);
    const resumed = DiffusionTrainer.resume(await again.save());
    await resumed.fit(data, { steps: 15, batchSize: 2 });
    expect(weightsOf(resumed.model)).toEqual(weightsOf(timed.model));
  },
);

test('a recipe takes a larger network for more time or a faster machine', async () => {
  const data = { ...(await tinyData()), shape: [64, 64, 3], size: 50_000 };
  const sizeFor = (minutes, speed) => {
    const model = createModel(recipe(data, { fit: { minutes }, speed }).model);
    model.dispose();
    return model.parameterCount;
  };
  expect(sizeFor(1, 300)).toBeLessThan(sizeFor(10, 300));
  expect(sizeFor(1, 3000)).toBe(sizeFor(10, 300));
  const config = recipe(data, { fit: { minutes: 2 } });
  expect(config.fit).toMatchObject({ minutes: 2 });
  expect(recipe(data, JSON.parse(JSON.stringify(config)))).toEqual(config);
});

test('a time beside another length is refused', async () => {
  const data = await tinyData();
  const fit = (options, length) => new DiffusionTrainer(tinyModel(), options).fit(data, length);
  await expect(fit({}, { minutes: 1, steps: 5 })).rejects.toThrow(/steps or epochs, or else minutes/);
  await expect(fit({ totalSteps: 5 }, { minutes: 1 })).rejects.toThrow(/minutes or training.totalSteps/);
  expect(() => recipe(data, { fit: { minutes: 1, steps: 5 } })).toThrow(/either steps or minutes/);
  expect(() => recipe(data, { speed: 100 })).toThrow(/only with fit.minutes/);
});

test('a pixel head comes with 2×2 patches alone, so the config that a failed export names does export', async () => {
  const data = await tinyData();
  const modelFor = (side, backbone = {}) =>
    recipe({ ...data, shape: [side, side, 3] }, { model: { backbone }, fit: { minutes: 1 } }).model;
  expect(modelFor(32)).toMatchObject({ backbone: { pixelHeadDim: 16 }, numInferenceSteps: 40 });
  for (const model of [modelFor(64), modelFor(32, { patchSize: 1, learnedPositions: false })])
    expect([model.backbone.pixelHeadDim, model.numInferenceSteps]).toEqual([undefined, 20]);
});

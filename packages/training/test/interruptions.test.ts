// What a pause, a skipped step and an error leave. The clock is a fake.
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { DiffusionTrainer, distill, measureSpeed } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { afterEach, beforeAll, expect, test, vi } from 'vitest';
import { Pacer } from '../src/pacer.js';
import { tinyData, tinyModel, twoGreys, weightsOf } from './tiny.js';

beforeAll(() => useBackend(wasm({ threads: 1 })));
afterEach(() => {
  vi.restoreAllMocks();
  vi.useRealTimers();
});

/** The last step that a run of 30 s plans before each of its steps of 40 ms. `after` adds to a step's time. */
function plannedEnds(after) {
  vi.useFakeTimers();
  let stopped = 0;
  const pacer = new Pacer(0.5, () => performance.now() + stopped);
  const ends = [];
  for (let [step, left] = [0, 1]; left > 0; step++, left--) {
    left = pacer.stepsLeft(left);
    ends.push(step + left);
    const { pause = 0, wait = 0 } = after(step) || {};
    vi.advanceTimersByTime(40 + wait);
    stopped += pause;
  }
  pacer.dispose();
  return ends;
}

test.each([
  [[100], 13_000],
  [[1], 8 * 3_600_000],
  [[300, 301], 2000],
  [[745], 60_000],
])('pauses after the steps %j leave the plan as it was', (steps, pause) => {
  expect(plannedEnds((step) => steps.includes(step) && { pause })).toEqual(plannedEnds(() => {}));
});

test('a pause in the first step costs a second at most', () => {
  expect(plannedEnds((step) => step === 0 && { pause: 60_000 }).length).toBeGreaterThan(720);
});

test('a callback that waits uses up its time, and is not taken for the pace', () => {
  const ends = plannedEnds((step) => step === 100 && { wait: 13_000 });
  expect(Math.abs(ends.length - 425)).toBeLessThan(5);
  expect(Math.min(...ends)).toBeGreaterThan(350);
});

test('a pause does not lower the measured speed', async () => {
  const speedWith = (pause) => {
    let calls = 0;
    vi.spyOn(performance, 'now').mockImplementation(() => 150 * calls + (calls++ > 0 ? pause : 0));
    return measureSpeed();
  };
  expect(await speedWith(13_000)).toBe(await speedWith(0));
});

test('skipped steps leave the weights and the EMA, under the same trainer and under a new one', async () => {
  const model = tinyModel();
  const first = new DiffusionTrainer(model, { emaUpdateEvery: 2 });
  await first.fit(await tinyData(), { steps: 5, batchSize: 2 });
  const state = () => [weightsOf(model).slice(), model.network.ema?.flat.dataSync().slice()];
  const before = state();
  const broken = tf.fill([2, 4, 4, 1], Number.NaN);
  const second = new DiffusionTrainer(model, { emaUpdateEvery: 2 });
  for (const trainer of [first, first, second, second]) {
    expect((await trainer.trainStep(broken, [0, 1])).skipped).toBe(true);
    trainer.updateEma();
    expect(state()).toEqual(before);
  }
  // The old average must not hide what the new trainer learns.
  await second.trainStep(twoGreys(2).images, [0, 1]);
  expect(model.network.samplingWeights).toBe(model.network.weights);
});

test('distill hands over the student so far when its data fails', async () => {
  const data = await tinyData();
  let reads = 0;
  const read = (indices) => (++reads > 3 ? Promise.reject(new Error('gone')) : data.read(indices));
  const kept = [];
  const onCheckpoint = (student) => kept.push(student.config.numInferenceSteps);
  await expect(distill(tinyModel(), { ...data, read }, { batchSize: 2, onCheckpoint })).rejects.toThrow(
    'gone',
  );
  expect(kept).toEqual([8]);
});

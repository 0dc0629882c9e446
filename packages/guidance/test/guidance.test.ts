import { combine, useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { ClassifierFreeGuidance, ClassifierGuidance } from '@langevin/guidance';
import { createSchedule } from '@langevin/schedules';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';

beforeAll(() => useBackend(wasm({ threads: 1 })));

const schedule = createSchedule({ numTimesteps: 101 });

/** x0 is 3x for label 0, and x for the null label 1. So a scale w gives (1 + 2w)·x. */
function guided(options, t = 50) {
  const batches = [];
  const denoiser = (x, _, labels) =>
    batches.push(labels) && { x0: combine([labels.map((label) => 3 - 2 * label), x]) };
  const guide = new ClassifierFreeGuidance(options).guide(denoiser, {
    labels: [0],
    unconditionalLabel: 1,
    schedule,
  });
  return { gain: guide(tf.tensor([[1, -1]]), schedule.level(t)).x0.dataSync()[0], batches };
}

test.each([
  [{ scale: 2 }, 50, 5, [0, 1]],
  [{ scale: 1 }, 50, 3, [0]],
  [{ scale: 0 }, 50, 1, [1]],
  [{ scale: 2, unconditionalLabel: 2 }, 50, 7, [0, 2]],
  [{ scale: 2, rescale: 0.5 }, 50, 4, [0, 1]],
  [{ scale: 2, interval: [20, 50] }, 50, 5, [0, 1]],
  [{ scale: 2, interval: [20, 50] }, 51, 3, [0]],
  [{ scale: 5, schedule: 'linear' }, 75, 5, [0, 1]],
  [{ scale: 5, schedule: 'cosine' }, 75, 7 - 2 * Math.SQRT2, [0, 1]],
])('%j at t = %i gives %f in one call', (options, t, gain, labels) => {
  expect(guided(options, t)).toEqual({ gain: expect.closeTo(gain, 5), batches: [labels] });
});

test('an interval outside the schedule is refused', () => {
  expect(() => guided({ scale: 2, interval: [200, 800] })).toThrow('t runs from 0 to 100');
});

test("on two Gaussians, classifier guidance at scale 1 is Bayes' rule", () => {
  const [means, deviation] = [[-0.6, 0.6], 0.3];
  const level = schedule.level(40);
  const variance = (level.alpha * deviation) ** 2 + level.sigma ** 2;
  const ofClass = (x, mean) => mean + ((level.alpha * deviation ** 2) / variance) * (x - level.alpha * mean);
  const ofMixture = (x) => {
    const second = 1 / (1 + Math.exp((-2 * level.alpha * means[1] * x) / variance));
    return (1 - second) * ofClass(x, means[0]) + second * ofClass(x, means[1]);
  };
  const classifier = {
    logits: (x) =>
      tf.div(
        tf.square(
          tf.sub(
            x,
            means.map((mean) => level.alpha * mean),
          ),
        ),
        -2 * variance,
      ),
  };
  const points = [-1, 0.1, 0.7];
  const unconditional = () => ({ x0: tf.tensor(points.map(ofMixture), [3, 1]) });
  const run = (classLabel) =>
    new ClassifierGuidance({ classifier, scale: 1, classLabel }).guide(unconditional)(
      tf.tensor(points, [3, 1]),
      level,
    );
  expect([...run(1).x0.dataSync()]).toEqual(points.map((x) => expect.closeTo(ofClass(x, means[1]), 4)));
  expect(() => run(2)).toThrow('Unknown class 2');
});

import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { fromTensors } from '@langevin/data';
import {
  copyShare,
  evaluate,
  frechetDistance,
  kernelDistance,
  nearestNeighbours,
  precisionAndRecall,
} from '@langevin/training/metrics';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import { tinyData, twoGreys } from './tiny.js';

beforeAll(() => useBackend(wasm({ threads: 1 })));

test('the Fréchet distance has the closed form of two covariances that do not commute', () => {
  // Σ₁ = (2/3)·diag(4, 1) and Σ₂ = (2/3)·[[2, 1], [1, 1]]. In two dimensions tr √M = √(tr M + 2·√det M).
  const a = [
    [2, 0],
    [-2, 0],
    [0, 1],
    [0, -1],
  ];
  const b = [
    [1, 1],
    [-1, -1],
    [1, 0],
    [-1, 0],
  ].map(([x, y]) => [x + 3, y]);
  expect(frechetDistance(a, b)).toBeCloseTo(9 + (2 / 3) * (5 + 3 - 2 * Math.sqrt(9 + 2 * 2)), 10);
});

test('the kernel distance leaves out the diagonal', () => {
  expect(kernelDistance([[0], [1]], [[1], [2]])).toBe(1 + 27 - (2 * (1 + 1 + 8 + 27)) / 4);
});

test('a dropped mode halves the recall and not the precision', () => {
  const cluster = (centre) => Array.from({ length: 10 }, (_, index) => [centre + index]);
  expect(precisionAndRecall(cluster(0.5), [...cluster(0), ...cluster(100)])).toEqual({
    precision: 1,
    recall: 0.5,
  });
});

test('the default features tell fresh data from noise, and other features plug in', async () => {
  const [data, { images }, noise] = [
    await tinyData(200),
    twoGreys(100, 4, 1),
    tf.randomUniform([100, 4, 4, 1], -1, 1, 'float32', 1),
  ];
  const before = tf.memory().numTensors;
  const [good, bad] = [await evaluate(images, data), await evaluate(noise, data)];
  expect(good.frechetDistance).toBeLessThan(bad.frechetDistance / 20);
  expect([good.precision > 0.6, bad.precision < 0.1, good.kernelDistance < bad.kernelDistance]).toEqual([
    true,
    true,
    true,
  ]);
  const features = { name: 'blind', extract: (samples) => tf.zeros([samples.shape[0], 2]) };
  expect(await evaluate(noise, data, { features })).toMatchObject({ features: 'blind', frechetDistance: 0 });
  expect(tf.memory().numTensors).toBe(before);
});

test('a copy of a training image finds it', async () => {
  const [[nearest, second]] = await nearestNeighbours(
    tf.slice(twoGreys(100).images, 77, 1),
    await tinyData(100),
    { count: 2 },
  );
  expect([nearest, second.index % 2]).toEqual([{ index: 77, distance: 0 }, 1]);
});

test('a sample close to one image is a copy, even if the data holds that image twice', async () => {
  const { images } = twoGreys(20, 8);
  const data = await fromTensors(tf.concat([images, tf.slice(images, 0, 1)]));
  const samples = tf.concat([tf.add(tf.slice(images, 0, 2), 0.01), twoGreys(6, 8, 1).images]);
  expect(await copyShare(samples, data)).toBe(2 / 8);
});

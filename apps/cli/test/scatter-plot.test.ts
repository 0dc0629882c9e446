import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import { scatterPlot } from '../src/scatter-plot.js';

beforeAll(() => useBackend(wasm()));

/** The [column, row] of each black pixel in a plot of 100×100. */
async function dotsOf(...coordinates: number[]) {
  const { data } = await scatterPlot(tf.tensor(coordinates, [coordinates.length / 2, 2]), 100);
  return [...data.keys()].filter((at) => data[at] === 0).map((at) => [at % 100, Math.floor(at / 100)]);
}

test('x runs to the right and y upward', async () => {
  expect(await dotsOf(0.5, 0.5)).toEqual([[73, 26]]);
});

test('the view widens to hold a far point, and a point that is not finite hides no other', async () => {
  expect(await dotsOf(0, 0, Number.NaN, Infinity, -40, -40)).toEqual([
    [50, 50],
    [2, 97],
  ]);
});

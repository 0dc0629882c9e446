import { normalValues, randomKey, splitKey, useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { createModel } from '@langevin/models';
import { beforeAll, expect, test } from 'vitest';
import { fitCodes, storedCoder } from '../src/codes.js';
import { cholesky, dot, meanOf, minus, principalAxes, scatterOf } from '../src/linear-algebra.js';
import { fitMixture, SMALLEST_CLUSTER } from '../src/mixture.js';

beforeAll(() => useBackend(wasm()));

const noPause = async () => {};
const normalRows = (count, length, seed = 0) =>
  Array.from({ length: count }, (_, row) => normalValues(splitKey(randomKey(seed), row), length));
const covarianceOf = (rows) => {
  const mean = meanOf(rows);
  const offsets = rows.map((row) => minus(row, mean));
  return scatterOf(offsets, mean.length).map((row) => [...row].map((sum) => sum / rows.length));
};
const near = (matrix, digits) => matrix.map((row) => [...row].map((value) => expect.closeTo(value, digits)));

test.each([0, 1, 2])('a Cholesky factor times its transpose is the matrix, from seed %i', (seed) => {
  const matrix = scatterOf(normalRows(9, 5, seed), 5);
  const lower = cholesky(matrix);
  expect(lower.map((a) => lower.map((b) => dot(a, b)))).toEqual(near(matrix, 9));
});

test('the principal axes are those of most variance, and one that the rows lack is zeros', async () => {
  const rows = normalRows(500, 4).map((row) => row.map((value, axis) => value * [1, 9, 0, 3][axis]));
  const axes = await principalAxes(rows, 4, noPause);
  const sizes = [
    [0, 1, 0, 0],
    [0, 0, 0, 1],
    [1, 0, 0, 0],
    [0, 0, 0, 0],
  ];
  expect(axes.map((axis) => [...axis].map(Math.abs))).toEqual(near(sizes, 1));
});

test.each([16, 40, 200])('of %i codes with outliers, no component stands for only a few', (count) => {
  const codes = normalRows(count, 3).map((row, index) =>
    row.map((value) => (index < 3 ? 50 * value : value)),
  );
  const { shares } = fitMixture(codes, [], { components: 12, numClasses: 0 });
  const sizes = [...shares].filter(Boolean).map((share) => Math.round(share * count));
  expect(Math.min(...sizes)).toBeGreaterThanOrEqual(SMALLEST_CLUSTER);
  expect(sizes.reduce((sum, size) => sum + size)).toBe(count);
});

test('a class is seldom drawn from a cluster that belongs to another', () => {
  // Class 1 has all of the second cluster, and a tenth of the first.
  const codes = normalRows(200, 1).map(([z], index) => Float32Array.of(z + (index < 100 ? 0 : 50)));
  const labels = codes.map((_, index) => Number(index >= 90));
  const { means, shares, class_shares } = fitMixture(codes, labels, { components: 2, numClasses: 2 });
  const first = means.findIndex((mean) => mean < 25);
  expect([0, 2].map((row) => shares[first] + class_shares[row + first])).toEqual(near([[1, 1 / 101]], 5)[0]);
});

test("codes are white, and those drawn for a class have that class's mean and covariance", async () => {
  const model = createModel({
    inputShape: [2],
    numClasses: 2,
    conditions: { code: { type: 'code', length: 2, components: 4, features: 5 } },
  });
  const pictures = normalRows(1000, 5).map(([a, b], index) => ({
    label: index % 2,
    summary: Float32Array.of(7, a + 12 * (index % 2), 2 * b + a, 0, -a),
  }));
  const [module] = model.conditions.modules;
  await fitCodes(module, pictures, noPause);
  const coder = await storedCoder(module);
  const codes = pictures.map(({ summary }) => coder(summary));
  const identity = [
    [1, 0],
    [0, 1],
  ];
  expect(covarianceOf(codes)).toEqual(near(identity, 3));

  const keys = () => Array.from({ length: 4000 }, (_, sample) => randomKey(sample));
  const { positive } = await model.conditions.prepare(model.conditioning([0, 1], {}, true), { keys });
  const drawn = positive.tensors.code.arraySync().map((row) => Float32Array.from(row));
  for (const label of [0, 1]) {
    const [ours, real] = [drawn, codes].map((rows) => rows.filter((_, index) => index % 2 === label));
    expect([[...meanOf(ours)]]).toEqual(near([meanOf(real)], 1));
    expect(covarianceOf(ours)).toEqual(near(covarianceOf(real), 0.7));
  }
});

import { expect, test } from 'vitest';
import { normalValues, permutation, randomKey, splitKey, threefry, uniformValues } from '../src/random.js';

const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;

test('Threefry gives the known answers of its authors', () => {
  expect(threefry([0, 0], 0, 0)).toEqual([0x6b200159, 0x99ba4efe]);
  expect(threefry([0xffffffff, 0xffffffff], 0xffffffff, 0xffffffff)).toEqual([0x1cb996fc, 0xbb002be7]);
  expect(threefry([0x13198a2e, 0x03707344], 0x243f6a88, 0x85a308d3)).toEqual([0xc4923a9c, 0x483df7a0]);
});

test('normal values have the moments of a standard normal', () => {
  const values = normalValues(randomKey(0), 200_001);
  const moments = [1, 2, 3, 4].map((power) => mean(values.map((value) => value ** power)));
  for (const [index, exact] of [0, 1, 0, 3].entries())
    expect(Math.abs(moments[index] - exact)).toBeLessThan(0.01 * 2 ** index);
});

test('uniform values fill the open interval evenly', () => {
  const values = uniformValues(randomKey(1), 100_000);
  expect(values.every((value) => value > 0 && value < 1)).toBe(true);
  for (const edge of [0.1, 0.5, 0.9])
    expect(mean(values.map((value) => Number(value < edge)))).toBeCloseTo(edge, 2);
});

test('split streams are distinct and uncorrelated', () => {
  const root = randomKey(0);
  const paths = [[], [0], [1], ['0'], ['ab'], ['a', 'b'], [0, 1], [1, 0], [0.5], [2 ** 32], [2 ** 33]];
  const keys = [...paths.map((path) => splitKey(root, ...path)), randomKey(2 ** 32)];
  expect(new Set(keys.map(String)).size).toBe(keys.length);
  const [a, b] = [keys[1], keys[2]].map((key) => normalValues(key, 50_000));
  expect(Math.abs(mean(a.map((value, index) => value * b[index])))).toBeLessThan(0.015);
});

test('every order of three is equally likely', () => {
  const counts = new Map();
  for (let trial = 0; trial < 6000; trial++) {
    const order = String(permutation(randomKey(trial), 3));
    counts.set(order, (counts.get(order) ?? 0) + 1);
  }
  expect(counts.size).toBe(6);
  for (const count of counts.values()) expect(Math.abs(count - 1000)).toBeLessThan(110);
});

test.each([-1, 0.5, Number.NaN])('the seed %s is refused', (seed) => {
  expect(() => randomKey(seed)).toThrow(/seed/);
});

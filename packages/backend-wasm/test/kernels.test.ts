import { useBackend } from '@langevin/backend';
import * as kernels from '@langevin/backend/kernels';
import { KERNEL_CASES, seeded } from '@langevin/testing/internal';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, describe, expect, test } from 'vitest';
import { TFJS_NAME } from '../src/backend.js';
import { wasm } from '../src/index.js';
import { expectClose, memory, outcomeOn } from './outcome.js';

beforeAll(async () => {
  tf.env().set('PROD', true);
  await useBackend(wasm({ threads: 2 }));
});

test('every kernel of the op set has a version here, and cases', () => {
  for (const { kernelName } of Object.values(kernels)) {
    expect(tf.getKernel(kernelName, TFJS_NAME), kernelName).toBeDefined();
    expect(
      KERNEL_CASES.some((each) => each.kernelName === kernelName),
      kernelName,
    ).toBe(true);
  }
});

test('no kernel keeps heap memory', async () => {
  const before = memory().heapBytesInUse;
  for (const { name, inputs, run } of KERNEL_CASES) {
    await outcomeOn(TFJS_NAME, () => run(inputs()));
    expect(memory().heapBytesInUse, name).toBe(before);
  }
});

test('a NaN in any input reaches the result wherever it does in the portable version', async () => {
  const hasNaN = async (backend: string, compute: () => tf.Tensor | tf.Tensor[]): Promise<boolean> =>
    (await outcomeOn(backend, compute)).some(({ values }) => values.some(Number.isNaN));
  for (const { name, inputs, run, reference } of KERNEL_CASES) {
    const clean = tf.tidy(inputs);
    const isSmall = Object.values(clean).every(({ size, dtype }) => size < 400 && dtype === 'float32');
    for (const [input, tensor] of isSmall ? Object.entries(clean) : []) {
      const values = Float32Array.from(tensor.dataSync()).fill(
        Number.NaN,
        tensor.size >> 1,
        (tensor.size >> 1) + 1,
      );
      const spoiled = (): Record<string, tf.Tensor> => ({
        ...clean,
        [input]: tf.tensor(values, tensor.shape),
      });
      if (await hasNaN(TFJS_NAME, () => run(spoiled()))) continue;
      // The portable convolution also multiplies a tap that only ever meets padding.
      if (name.includes('Conv') && input === 'weight') continue;
      expect(await hasNaN('cpu', () => reference(spoiled())), `${input} of ${name}`).toBe(false);
    }
    tf.dispose(clean);
  }
});

test('group norm keeps its precision under a large mean', async () => {
  const normalized = (offset: number) => (): tf.Tensor => {
    const x = tf.add(seeded('x', [1, 30, 30, 4]), offset);
    const attributes = { groups: 2, epsilon: 1e-5, activation: 'identity' } as const;
    return kernels.groupNormKernel({ x, scale: tf.ones([4]), shift: tf.zeros([4]) }, attributes)[0];
  };
  expectClose(await outcomeOn(TFJS_NAME, normalized(1000)), await outcomeOn(TFJS_NAME, normalized(0)), 1e-4);
});

test('attention over more tokens than the standing scratch memory holds', async () => {
  const [query, key] = [seeded('query', [1, 3200, 2]), seeded('key', [1, 3200, 2])];
  const value = tf.fill([1, 3200, 2], 3);
  const actual = await outcomeOn(TFJS_NAME, () =>
    kernels.attentionKernel({ query, key, value }, { heads: 1 }),
  );
  expectClose(actual, await outcomeOn(TFJS_NAME, () => tf.clone(value)));
});

const block = (): tf.Tensor => seeded('block', [3, 5, 7, 130]);
const whole = (): tf.Tensor => tf.tensor([1, -2, 3, 2 ** 20 + 1, 5, 6], [2, 3], 'int32');

const STOCK_CASES: Record<string, () => tf.Tensor | tf.Tensor[]> = {
  'clone and reshape': () => tf.reshape(tf.clone(block()), [-1, 7]),
  cast: () => [
    tf.cast(tf.mul(block(), 9), 'int32'),
    tf.cast(whole(), 'float32'),
    tf.cast(block(), 'float32'),
  ],
  fill: () => [tf.fill([3, 5], 0.5), tf.fill([9001], -7, 'int32'), tf.fill([], 1), tf.fill([0, 2], 1)],
  arithmetic: () =>
    [tf.add, tf.sub, tf.mul, tf.div].flatMap((operate) =>
      [[3, 5, 7, 130], [], [130], [3, 1, 1, 130], [5, 7, 1], [2, 1, 5, 1, 1]].flatMap((shape) => [
        operate(block(), seeded('other', shape)),
        operate(seeded('other', shape), seeded('column', [7, 1])),
      ]),
    ),
  concat: () => [
    ...[0, 1, -1].map((axis) => tf.concat([block(), tf.mul(block(), 2), block()], axis)),
    tf.concat([whole(), tf.zeros([0, 3], 'int32')]),
  ],
  slice: () => [
    tf.slice(block(), 1, 1),
    tf.slice(block(), [1, 2, 3, 4], [2, -1, 1, 5]),
    tf.slice(whole(), [0, 1], [2, 1]),
    tf.slice(whole(), [0, 1], [2, 0]),
  ],
  split: () => [...tf.split(block(), 3), ...tf.split(block(), [1, -1, 13], -1), ...tf.split(whole(), 3, 1)],
  transpose: () => [tf.transpose(block()), tf.transpose(block(), [0, 2, 1, 3]), tf.transpose(whole())],
  clip: () => tf.clipByValue(block(), -0.5, 1),
};

describe('stock kernels equal the CPU backend without falling back', () => {
  test.for(Object.keys(STOCK_CASES))('%s', async (name) => {
    const expected = await outcomeOn('cpu', STOCK_CASES[name]);
    await tf.setBackend(TFJS_NAME);
    const { fallbacks } = memory();
    expectClose(await outcomeOn(TFJS_NAME, STOCK_CASES[name]), expected, 0);
    expect(memory().fallbacks).toEqual(fallbacks);
  });

  test.for([
    [false, false],
    [true, false],
    [false, true],
  ])('resizeBilinear, aligned %s', async ([corners, centres]) => {
    const resized = () =>
      [
        [20, 28],
        [3, 9],
        [1, 1],
      ].map((size) => tf.image.resizeBilinear(seeded('x', [2, 5, 7, 6]), size, corners, centres));
    const expected = await outcomeOn('cpu', resized);
    expectClose(await outcomeOn(TFJS_NAME, resized), expected, 1e-6);
    expect(memory().fallbacks.ResizeBilinear).toBeUndefined();
  });

  test('exp, over its whole range', async () => {
    const points = Float32Array.from({ length: 2001 }, (_, index) => (index - 1000) * 0.087);
    const [inside, outside] = await outcomeOn(TFJS_NAME, () => [
      tf.exp(points),
      tf.exp([0, 89, -200, Number.NaN]),
    ]);
    const errors = points.map((x, index) => Math.abs(inside.values[index] / Math.exp(x) - 1));
    expect(Math.max(...errors)).toBeLessThan(1e-6);
    expect([...outside.values]).toEqual([1, Number.POSITIVE_INFINITY, 0, Number.NaN]);
    expect(memory().fallbacks.Exp).toBeUndefined();
  });
});

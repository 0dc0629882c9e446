import { attention, useBackend } from '@langevin/backend';
import { valueAndGradients } from '@langevin/backend/autodiff';
import * as kernels from '@langevin/backend/kernels';
import { KERNEL_CASES, seeded } from '@langevin/testing/internal';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import { expectClose, memory, outcomeOn } from './outcome.js';
import type { Subject } from './subject.js';

export function testOpSet({ candidate, tfjsName }: Subject): void {
  beforeAll(async () => {
    tf.env().set('PROD', true);
    await useBackend(candidate({ threads: 2 }));
  });

  test('every kernel of the op set has a version here, and cases', () => {
    for (const { kernelName } of Object.values(kernels).filter((each) => 'kernelName' in each)) {
      expect(tf.getKernel(kernelName, tfjsName), kernelName).toBeDefined();
      expect(
        KERNEL_CASES.some((each) => each.kernelName === kernelName),
        kernelName,
      ).toBe(true);
    }
  });

  test('no kernel keeps heap memory', async () => {
    const before = memory().heapBytesInUse;
    for (const { name, inputs, run } of KERNEL_CASES) {
      await outcomeOn(tfjsName, () => run(inputs()));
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
        if (await hasNaN(tfjsName, () => run(spoiled()))) continue;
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
    expectClose(await outcomeOn(tfjsName, normalized(1000)), await outcomeOn(tfjsName, normalized(0)), 1e-4);
  });

  test('a bias of −∞ above the diagonal makes attention causal, in its gradients too', async () => {
    const above = Array.from({ length: 37 * 37 }, (_, at) => (at % 37 > Math.floor(at / 37) ? -Infinity : 0));
    const outcomeWith = (options: () => object): ReturnType<typeof outcomeOn> =>
      outcomeOn(tfjsName, () => {
        const [q, k, v] = ['q', 'k', 'v'].map((name) => seeded(name, [2, 37, 6]));
        const { value, gradients } = valueAndGradients(() => attention(q, k, v, 2, options()), [q, k, v]);
        return [value, ...gradients];
      });
    const biased = await outcomeWith(() => ({ bias: tf.tensor(above, [1, 1, 37, 37]) }));
    expectClose(biased, await outcomeWith(() => ({ causal: true })));
  });

  test('attention over more tokens than the standing scratch memory holds', async () => {
    const [query, key] = [seeded('query', [1, 3200, 2]), seeded('key', [1, 3200, 2])];
    const value = tf.fill([1, 3200, 2], 3);
    const actual = await outcomeOn(tfjsName, () => attention(query, key, value, 1));
    expectClose(actual, await outcomeOn(tfjsName, () => tf.clone(value)));
  });
}

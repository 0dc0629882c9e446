// Shapes that are too large for the shared kernel cases, and reach the paths that only this backend has.
import { conv2d, linear, useBackend } from '@langevin/backend';
import { valueAndGradients } from '@langevin/backend/autodiff';
import { seeded } from '@langevin/testing/internal';
import * as tf from '@tensorflow/tfjs-core';
import { expect, test } from 'vitest';
import { expectClose, haveSameBits, type Outcome, outcomeOn } from './outcome.js';
import type { Subject } from './subject.js';

const CONVOLUTIONS: { name: string; input: number[]; outputs: number }[] = [
  { name: 'two blocks of channels each way', input: [20, 7, 7, 70], outputs: 75 },
  { name: 'a wide layer, in two bands of tiles', input: [11, 26, 25, 127], outputs: 130 },
  { name: 'a wide layer of few tiles', input: [1, 8, 8, 130], outputs: 270 },
  { name: 'one tile', input: [1, 4, 4, 70], outputs: 140 },
  { name: 'only tiles that both edges cut', input: [70, 3, 3, 5], outputs: 18 },
];

/** A 3×3 kernel inside a 5×5 one is the same convolution, done without Winograd's algorithm. */
function convolveWithGradients(input: number[], outputs: number, kernelSize: 3 | 5): tf.Tensor[] {
  const x = seeded('x', input);
  const taps = seeded('weight', [3, 3, input[3], outputs]);
  const margin = (kernelSize - 3) / 2;
  const weight = tf.pad(taps, [
    [margin, margin],
    [margin, margin],
    [0, 0],
    [0, 0],
  ]);
  const dy = seeded('dy', [...input.slice(0, 3), outputs]);
  const addends = {
    bias: seeded('bias', [outputs]),
    shift: seeded('shift', [input[0], outputs]),
    residual: dy,
  };
  const [dx, dWeight] = valueAndGradients(() => tf.mul(conv2d(x, weight), dy), [x, weight]).gradients;
  return [conv2d(x, weight, addends), dx, tf.slice(dWeight, [margin, margin, 0, 0], taps.shape)];
}

export function testWideLayers({ candidate, tfjsName }: Subject): void {
  test.for(CONVOLUTIONS)('Winograd with $name', async ({ input, outputs }) => {
    const outcome = async (threads: number, kernelSize: 3 | 5): Promise<Outcome[]> => {
      await useBackend(candidate({ threads }));
      return outcomeOn(tfjsName, () => convolveWithGradients(input, outputs, kernelSize));
    };
    const alone = await outcome(1, 3);
    // Both sides round, and the error grows as the root of the channels: these have three times the shared cases'.
    expectClose(alone, await outcome(1, 5), 4e-5);
    expect(haveSameBits(await outcome(3, 3), alone)).toBe(true);
  });

  // With 130 outputs, one sample goes the wide way and the batch the narrow one.
  test.for([75, 130, 240])(
    "a sample's convolution to %i channels has the same bits in any batch",
    async (outputs) => {
      await useBackend(candidate({ threads: 2 }));
      const batch = (): tf.Tensor => seeded('x', [64, 7, 7, 70]);
      const layer = (x: tf.Tensor): tf.Tensor => conv2d(x, seeded('weight', [3, 3, 70, outputs]));
      const together = await outcomeOn(tfjsName, () => tf.split(layer(batch()), 64));
      expect(haveSameBits(together, await outcomeOn(tfjsName, () => tf.split(batch(), 64).map(layer)))).toBe(
        true,
      );
    },
  );

  test('a linear layer with no inputs gives its addends', async () => {
    await useBackend(candidate({ threads: 2 }));
    const [plain, biased] = await outcomeOn(tfjsName, () => {
      // Leaves something other than zeros in the memory that the results will get.
      tf.dispose([tf.fill([2, 3], 7), tf.fill([2, 3], 7), tf.fill([99], 7)]);
      const [x, weight] = [tf.zeros([2, 0]), tf.zeros([0, 3])];
      return [linear(x, weight), linear(x, weight, { bias: tf.tensor([1, 2, 3]) })];
    });
    expect([...plain.values]).toEqual([0, 0, 0, 0, 0, 0]);
    expect([...biased.values]).toEqual([1, 2, 3, 1, 2, 3]);
  });
}

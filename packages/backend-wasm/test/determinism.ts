import {
  attention,
  conv2d,
  groupNorm,
  linear,
  modulatedLayerNorm,
  rmsNorm,
  useBackend,
} from '@langevin/backend';
import { KERNEL_CASES, seeded } from '@langevin/testing/internal';
import * as tf from '@tensorflow/tfjs-core';
import { expect, test } from 'vitest';
import { haveSameBits, type Outcome, outcomeOn } from './outcome.js';
import type { Subject } from './subject.js';

export async function runAllCases(tfjsName: string): Promise<Outcome[][]> {
  const outcomes: Outcome[][] = [];
  for (const { inputs, run } of KERNEL_CASES) outcomes.push(await outcomeOn(tfjsName, () => run(inputs())));
  return outcomes;
}

export function casesThatDiffer(first: Outcome[][], second: Outcome[][]): string[] {
  return KERNEL_CASES.filter((_, index) => !haveSameBits(first[index], second[index])).map(
    ({ name }) => name,
  );
}

const CHANNELS = 70;
const weight = (size: number): tf.Tensor => seeded('weight', [size, size, CHANNELS, 13]);

const LAYERS: Record<string, (x: tf.Tensor) => tf.Tensor> = {
  '3×3 convolution': (x) => conv2d(x, weight(3), { bias: seeded('bias', [13]) }),
  'strided convolution': (x) => conv2d(x, weight(3), { stride: 2 }),
  '1×1 convolution': (x) => conv2d(x, weight(1)),
  linear: (x) => linear(x, seeded('weight', [CHANNELS, 90]), { bias: seeded('bias', [90]) }),
  'group norm': (x) =>
    groupNorm(x, seeded('scale', [CHANNELS]), seeded('shift', [CHANNELS]), {
      groups: 14,
      activation: 'silu',
    }),
  'layer norm': (x) => {
    const modulation = tf.fill([x.shape[0], CHANNELS], 0.5);
    return modulatedLayerNorm(tf.reshape(x, [x.shape[0], -1, CHANNELS]), modulation, modulation);
  },
  'RMS norm': (x) => rmsNorm(x, undefined, { heads: 2 }),
  'stock ops': (x) => tf.softmax(tf.matMul(tf.sub(x, tf.mean(x, [1, 3], true)), x, false, true)),
  attention: (x) => attention(x, x, x, 5),
};

export function testBatches({ candidate, tfjsName }: Subject): void {
  test.for(Object.keys(LAYERS))("%s: a sample's result does not depend on its batch", async (name) => {
    await useBackend(candidate({ threads: 3 }));
    const batch = (): tf.Tensor => seeded('x', [7, 9, 7, CHANNELS]);
    const together = await outcomeOn(tfjsName, () => tf.split(LAYERS[name](batch()), 7));
    const alone = await outcomeOn(tfjsName, () => tf.split(batch(), 7).map(LAYERS[name]));
    expect(haveSameBits(together, alone)).toBe(true);
  });
}

import * as ops from '@langevin/backend';
import { valueAndGradients } from '@langevin/backend/autodiff';
import { backendChecks } from '@langevin/testing';
import { GRADIENT_CASES, seeded } from '@langevin/testing/internal';
import * as tf from '@tensorflow/tfjs-core';
import { expect, test } from 'vitest';

const portable = { name: 'portable', start: async () => ({ tfjsName: 'cpu', device: 'JavaScript' }) };

test.for(backendChecks(portable).filter(({ name }) => name.startsWith('gradient')))(
  'the portable $name matches finite differences',
  ({ run }) => run(),
);

test.each(Object.entries(GRADIENT_CASES))('tf.grads gives the same gradient of %s', (_, [shapes, op]) => {
  const inputs = shapes.map((shape, index) => seeded(`input ${index}`, shape));
  const scalar = (...values) => tf.sum(tf.square(op(...values)));
  const flat = (gradients) => gradients.flatMap((gradient) => [...gradient.dataSync()]);
  const ours = flat(valueAndGradients(() => scalar(...inputs), inputs).gradients);
  expect(flat(tf.grads(scalar)(inputs))).toEqual(ours.map((value) => expect.closeTo(value, 4)));
});

test('a source that is not used has a zero gradient, and a failure leaks nothing', () => {
  const [used, unused] = [tf.tensor([1, 2]), tf.tensor([3])];
  const { gradients } = valueAndGradients(() => tf.square(used), [used, unused]);
  expect(gradients.map((gradient) => gradient.arraySync())).toEqual([[2, 4], [0]]);
  const before = tf.memory().numTensors;
  const failing = () => ops.combine([1, ops.activate(used, 'silu')], [1, unused]);
  expect(() => valueAndGradients(failing, [used])).toThrow('must be float32 [2], but is float32 [1]');
  expect(tf.memory().numTensors).toBe(before);
});

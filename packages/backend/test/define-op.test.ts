import { defineOp, useBackend } from '@langevin/backend';
import { valueAndGradients } from '@langevin/backend/autodiff';
import { wasm } from '@langevin/backend-wasm';
import { opChecks } from '@langevin/testing';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';

beforeAll(() => useBackend(wasm({ threads: 1 })));

const SCALED_POWER = {
  name: 'scaledPower',
  forward: ({ x, scale }, { power }) => tf.mul(scale, tf.pow(x, power)),
  gradient: (dy, { x, scale }, { power }) => ({
    x: tf.mul(tf.mul(dy, scale), tf.mul(power, tf.pow(x, power - 1))),
    scale: tf.sum(tf.mul(dy, tf.pow(x, power)), 0),
  }),
};
const CASE = { inputs: { x: [2, 3], scale: [3] }, attributes: { power: 3 } };

const failuresOf = async (changes, more = {}) => {
  const failures = [];
  for (const { run } of opChecks(defineOp({ ...SCALED_POWER, ...changes }), { ...CASE, ...more }))
    await run().catch(({ message }) => failures.push(message));
  return failures;
};

test('a sound op passes its checks', async () => {
  expect(await failuresOf({})).toEqual([]);
});

test('a wrong gradient fails', async () => {
  const gradient = (dy, inputs, attributes) => ({ ...SCALED_POWER.gradient(dy, inputs, attributes), x: dy });
  expect(await failuresOf({ gradient })).toEqual([expect.stringContaining('of input "x" has the gradient')]);
});

test('an input without a gradient is an error, unless it is a constant', async () => {
  const gradient = (dy, inputs, attributes) => ({ x: SCALED_POWER.gradient(dy, inputs, attributes).x });
  expect((await failuresOf({ gradient }))[0]).toBe(
    'The op scaledPower has no gradient for its input "scale".',
  );
  expect(await failuresOf({ gradient }, { constants: ['scale'] })).toEqual([]);
});

test.each([{ forward: ({ x }) => x }, { gradient: (_, inputs) => inputs }])(
  'a kernel runs on its own backend alone, where a wrong one fails',
  async (wrong) => {
    expect(await failuresOf({ kernels: { webgpu: wrong } })).toEqual([]);
    expect(await failuresOf({ kernels: { wasm: wrong } })).toEqual([expect.stringContaining('is off by')]);
  },
);

test('an op may return its input, and its gradient need not be the true one', () => {
  const reversed = defineOp({
    name: 'reversed',
    forward: ({ x }) => x,
    gradient: (dy) => ({ x: tf.neg(dy) }),
  });
  const x = tf.tensor([1, 2]);
  const loss = () => tf.add(tf.square(reversed({ x })), x);
  expect(valueAndGradients(loss, [x]).gradients[0].arraySync()).toEqual([-1, -3]);
  reversed({ x }).dispose();
  expect(x.arraySync()).toEqual([1, 2]);
});

test.each([
  ['needs a name, and the functions', () => defineOp({ ...SCALED_POWER, gradient: undefined })],
  ['Did you mean "kernels"', () => defineOp({ ...SCALED_POWER, kernel: {} })],
  ['Did you mean "forward"', () => defineOp({ ...SCALED_POWER, kernels: { wasm: { foward: tf.neg } } })],
  ['Did you mean "webgpu"', () => defineOp({ ...SCALED_POWER, kernels: { webGpu: {} } })],
  ['takes its tensors by name', () => defineOp(SCALED_POWER)(tf.ones([2]))],
  ['argument "scale"', () => defineOp(SCALED_POWER)({ x: tf.ones([2]), scale: 2 })],
  ['must return one tensor', () => defineOp({ ...SCALED_POWER, forward: () => [] })({})],
])('refuses with: %s', (message, call) => {
  expect(call).toThrow(message);
});

import { initializers, layers, registerBackbone } from '@langevin/backbones';
import { useBackend } from '@langevin/backend';
import { sumRowsKernel } from '@langevin/backend/kernels';
import { wasm } from '@langevin/backend-wasm';
import { backboneChecks, backendChecks } from '@langevin/testing';
import * as tf from '@tensorflow/tfjs-core';
import { beforeEach, describe, expect, test } from 'vitest';
import * as z from 'zod';

beforeEach(() => useBackend(wasm({ threads: 1 })));

describe.each([
  { type: 'unet', hiddenDims: [4, 8], attentionResolutions: [4] },
  { type: 'dit', hiddenSize: 8, depth: 2 },
  { type: 'mlp', hiddenDims: [16, 16] },
])('the backbone $type', (backbone) => {
  test.for(backboneChecks(backbone))('$name', ({ run }) => run());
});

test.for(
  [
    { type: 'unet', hiddenDims: [4] },
    { type: 'dit', hiddenSize: 8, depth: 1 },
    { type: 'flux2', hiddenSize: 16, numHeads: 2, depth: 1, singleDepth: 1 },
    { type: 'z-image', hiddenSize: 8, depth: 1 },
  ].flatMap((backbone) =>
    backboneChecks(backbone, { condition: { image: [4, 4, 1], vector: 2, sequence: 3 } }),
  ),
)('under a condition, $name', ({ run }) => run());

const failuresOf = async (checks) => {
  const failures = [];
  for (const { run } of checks) await run().catch(({ message }) => failures.push(message));
  return failures;
};

test('a faulty backbone fails for each of its faults', async () => {
  registerBackbone({
    type: 'faulty',
    schema: z.object({}),
    build(_, { inputShape }, scope) {
      scope.parameter('spare', [1], initializers.constant(0));
      return layers.conv(scope, inputShape[2], inputShape[2]);
    },
  });
  const reasons = [/unknown key/, /output is \[2,8,8,1\]/, /depend on the time/, /"spare" gets no gradient/];
  expect(await failuresOf(backboneChecks({ type: 'faulty' }))).toEqual(
    reasons.map((reason) => expect.stringMatching(reason)),
  );
});

test('a faulty kernel fails', async () => {
  const { kernelName, portable } = sumRowsKernel;
  tf.registerKernel({
    kernelName,
    backendName: 'cpu',
    kernelFunc: ({ inputs, attrs }) => tf.tidy(() => tf.add(portable(inputs, attrs), 0.01)),
  });
  const checks = backendChecks(
    { name: 'faulty', start: async () => ({ tfjsName: 'cpu', device: '' }) },
    { reference: wasm({ threads: 1 }) },
  );
  const ofKernel = checks.filter(({ name }) => name.includes(kernelName));
  expect(await failuresOf(ofKernel)).toEqual(ofKernel.map(() => expect.stringContaining('over the limit')));
  expect(ofKernel.length).toBeGreaterThan(0);
});

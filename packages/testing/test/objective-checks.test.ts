import '../../../examples/objective-plugin/src/index.js';
import { initializers, Scope } from '@langevin/backbones';
import { stopGradient, useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { fromTensors } from '@langevin/data';
import { createModel } from '@langevin/models';
import { DiffusionTrainer, denoising, registerObjective } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import * as z from 'zod';
import { objectiveChecks } from '../src/objective-checks.js';

beforeAll(() => useBackend(wasm({ threads: 1 })));

test.each([
  ...objectiveChecks({ type: 'consistency', levels: 4 }),
  ...objectiveChecks({ type: 'distillation', guidance: 2 }),
])('the example and distillation: $name', ({ run }) => run());

test('after consistency training one step draws the two points of the data, and not their mean', async () => {
  const model = createModel({ type: 'flow', inputShape: [1], backbone: { hiddenDims: [32, 32] } });
  const options = { learningRate: 1e-2, emaDecay: 0.9, emaUpdateEvery: 1 };
  const trainer = new DiffusionTrainer(model, { ...options, objective: { type: 'consistency', levels: 8 } });
  await trainer.fit(await fromTensors(tf.tensor([[-0.5], [0.5]])), { steps: 400, batchSize: 64 });
  const drawn = await (await model.generate({ nSamples: 400, sampler: 'ddim', steps: 1 })).data();
  for (const point of [-0.5, 0.5])
    expect(drawn.filter((value) => Math.abs(value - point) < 0.15).length).toBeGreaterThan(100);
});

const { loss } = denoising();
const halfStopped = (value) =>
  tf.add(
    value,
    stopGradient(() => tf.clone(value)),
  );
const scope = new Scope();
const guess = scope.parameter('guess', [1], initializers.constant(1));
let calls = 0;

test.each([
  ['finite differences', 'slope along it', { loss: (context) => halfStopped(loss(context)) }],
  [
    'finite differences',
    'slope along it',
    {
      loss,
      critic: {
        parameters: scope.parameters,
        loss: ({ critic }) => halfStopped(tf.sum(critic.pass({ time: [] }).weight(guess))),
      },
    },
  ],
  ['finite differences', '"guess" gets no gradient', { loss, parameters: scope.parameters }],
  ['batch is cut', 'on its parts', { loss: (context) => tf.mul(loss(context), context.keys.length) }],
  ['resumed run', 'differs', { loss: (context) => tf.mul(loss(context), ++calls) }],
  ['batch is cut', 'leaked', { loss: (context) => tf.add(loss(context), tf.keep(tf.scalar(1))) }],
  ['unknown key', 'strict schema', { loss }],
])('the check on %s catches a fault with "%s"', async (name, message, objective) => {
  registerObjective({ type: 'faulty', schema: z.object({}), build: () => objective });
  const check = objectiveChecks({ type: 'faulty' }).find((each) => each.name.includes(name));
  await expect(check.run()).rejects.toThrow(message);
});

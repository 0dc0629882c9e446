import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { fromTensors } from '@langevin/data';
import { createModel } from '@langevin/models';
import { DiffusionTrainer, distill } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import { relativeGap } from './tiny.js';

beforeAll(() => useBackend(wasm({ threads: 1 })));

test("a 4-step student is far closer than its teacher at 4 steps to the teacher's 16-step samples", async () => {
  const data = await fromTensors(tf.randomNormal([2048, 2], 0.3, 0.5, 'float32', 1));
  const teacher = createModel({ type: 'ddim', inputShape: [2], backbone: { hiddenDims: [32, 32] } });
  await new DiffusionTrainer(teacher, { learningRate: 1e-2 }).fit(data, { steps: 300, batchSize: 64 });
  const before = tf.memory().numTensors;
  const student = await distill(teacher, data, { stepsPerRound: 300, batchSize: 64, learningRate: 3e-3 });
  expect(tf.memory().numTensors).toBe(before + 1 + student.network.parameters.length);
  const draw = async (model, steps) => (await model.generate({ nSamples: 200, steps })).dataSync();
  const goal = await draw(teacher, 16);
  expect(relativeGap(await draw(student), goal)).toBeLessThan(relativeGap(await draw(teacher, 4), goal) / 3);
  await expect(distill(teacher, data, { fromSteps: 12 })).rejects.toThrow('times 2, 4, 8');
});

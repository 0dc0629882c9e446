import '@tensorflow/tfjs-backend-cpu';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { DiffusionTrainer } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { expect, test } from 'vitest';
import { tinyData, tinyModel, weightsOf } from './tiny.js';

const STEPS = 3;
const markBorrowing = (sum) => Object.assign(sum, { [Symbol.for('langevin.borrowing')]: true });

/** Trains as if a second rank had the same gradient. Gives each array of gradients, with a copy made at the time. */
async function trainDoubled(wrap) {
  const model = tinyModel();
  const seen = [];
  const sum = wrap((values) => {
    if (values.length < model.network.weights.flat.size) return;
    for (let index = 0; index < values.length; index++) values[index] *= 2;
    seen.push({ values, copy: values.slice() });
  });
  const trainer = new DiffusionTrainer(model, { reducer: { rank: 0, size: 1, sum } });
  const { loss } = await trainer.fit(await tinyData(), { steps: STEPS, batchSize: 4 });
  expect([seen.length, loss]).toEqual([STEPS, seen[STEPS - 1].copy[0]]);
  return { seen, weights: weightsOf(model) };
}

test.for([1, 3])('with %i threads, a sum in lent memory trains as a sum of copies does', async (threads) => {
  await useBackend(wasm({ threads }));
  const [lent, copied] = [await trainDoubled(markBorrowing), await trainDoubled((sum) => sum)];
  expect(lent.weights).toEqual(copied.weights);
  for (const { values } of lent.seen) expect(values.buffer.byteLength).toBeGreaterThan(values.byteLength);
});

test("a user's own reducer may keep the arrays that it is given", async () => {
  await useBackend(wasm());
  const { seen } = await trainDoubled((sum) => sum);
  for (const { values, copy } of seen) expect(values).toEqual(copy);
});

test('a backend that lends nothing gives a borrowing reducer copies', async () => {
  await tf.setBackend('cpu');
  const { seen } = await trainDoubled(markBorrowing);
  for (const { values } of seen) expect(values.buffer.byteLength).toBe(values.byteLength);
});

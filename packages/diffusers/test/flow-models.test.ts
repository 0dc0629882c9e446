// suites/diffusers/flow-models.test.ts compares these models with diffusers.
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { loadDiffusers } from '@langevin/diffusers';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import { inRoom } from '../../models/test/room.js';
import { tinyKlein, tinyZImage } from './tiny-flow-models.js';

beforeAll(() => useBackend(wasm({ threads: 1 })));

const distance = (a, b) => tf.tidy(() => tf.mean(tf.abs(tf.sub(a, b))).arraySync());
const OPTIONS = { prompts: 'fox', steps: 1 };

test.each([
  ['klein', tinyKlein],
  ['Z-Image', tinyZImage],
])('%s draws nearly the same with int8 weights', async (_, tiny) => {
  const files = tiny({ heads: 2, headWidth: 128 });
  const [plain, rounded] = [await loadDiffusers(files), await loadDiffusers(files, { weights: 'int8' })];
  const draw = (model, prompts) => model.generate({ ...OPTIONS, prompts, shape: [16, 32, 3] });
  const exact = await draw(plain, 'fox');
  const error = distance(await draw(rounded, 'fox'), exact);
  expect(error).toBeGreaterThan(0);
  expect(error).toBeLessThan(0.02);
  const kept = [...rounded.network.weights.layout.frozen].filter(([name]) => /embed|modulation/.test(name));
  expect(new Set(kept.map(([, { format }]) => format))).toEqual(new Set(['float32']));
});

test('klein draws in the shape of its first reference, and reads them all', async () => {
  const model = await loadDiffusers(tinyKlein());
  const [first, second] = [tf.fill([1, 70, 85, 3], 0.5), tf.fill([1, 64, 64, 3], -1)];
  const one = await model.generate({ ...OPTIONS, references: [first] });
  expect(one.shape).toEqual([1, 64, 80, 3]);
  expect(distance(await model.generate({ ...OPTIONS, references: [first, second] }), one)).toBeGreaterThan(
    1e-4,
  );
});

test('references that cannot fit in memory are refused, however small the result', async () => {
  const model = await loadDiffusers(tinyKlein({ heads: 2, headWidth: 128 }));
  const picture = tf.zeros([1, 1024, 1024, 3]);
  const draw = (references) =>
    inRoom(2 ** 25, () => model.generate({ ...OPTIONS, shape: [16, 16, 3], references }));
  await draw([]);
  await expect(draw([picture, picture])).rejects.toThrow(/memory.*fewer or smaller reference pictures/);
});

import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { fromTensors, imageGrid, ShuffledStream } from '@langevin/data';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';

beforeAll(() => useBackend(wasm()));

const TEN = [...Array(10).keys()];

test('each epoch has every sample once with its label, in a new order that only the seed decides', async () => {
  const data = await fromTensors(tf.tensor(TEN, [10, 1]), { labels: TEN });
  const { values, labels } = await new ShuffledStream(data, { seed: 1 }).read(0, 20);
  expect([...values]).toEqual(labels);
  expect([labels.slice(0, 10).sort(), labels.slice(10).sort()]).toEqual([TEN, TEN]);
  expect(labels.slice(0, 10)).not.toEqual(labels.slice(10));
  expect((await new ShuffledStream(data, { seed: 1 }).read(7, 6)).labels).toEqual(labels.slice(7, 13));
  expect((await new ShuffledStream(data, { seed: 2 }).read(0, 20)).labels).not.toEqual(labels);
});

test.each([
  [{ flip: true }, ['1,2,3', '3,2,1']],
  [{ shift: 1 }, ['1,1,2', '1,2,3', '2,3,3']],
])('%j gives exactly %j', async (augment, expected) => {
  const data = await fromTensors(tf.tensor([1, 2, 3], [1, 1, 3, 1]));
  const { values } = await new ShuffledStream(data, { augment }).read(0, 40);
  const images = Array.from({ length: 40 }, (_, index) => String(values.subarray(3 * index, 3 * index + 3)));
  expect([...new Set(images)].sort()).toEqual(expected);
});

test('tensors on the wrong scale or with the wrong labels are refused', async () => {
  await expect(fromTensors(tf.fill([1, 2, 2, 1], 255))).rejects.toThrow('x / 127.5 - 1');
  await expect(fromTensors(tf.zeros([2, 3]), { labels: [0] })).rejects.toThrow('1 labels for 2 samples');
});

test('a grid lays images out in rows', async () => {
  const { data, width, height } = await imageGrid(tf.tensor([1, 0, 5], [3, 1, 1, 1]), { columns: 2, gap: 1 });
  expect([height, width, [...data]]).toEqual([3, 3, [255, 0, 128, 0, 0, 0, 255, 0, 0]]);
});

import { join } from 'node:path';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { batches, fromTensors, ShuffledStream } from '@langevin/data';
import { readImage, writeImage } from '@langevin/data/node';
import * as tf from '@tensorflow/tfjs-core';
import sharp from 'sharp';
import { beforeAll, expect, test } from 'vitest';
import { folderWith } from './scratch.js';

beforeAll(() => useBackend(wasm({ threads: 1 })));

const FIVE = [0, 1, 2, 3, 4];
const column = (values) => tf.tensor(values, [values.length, 1]);
const five = () => fromTensors(column(FIVE), { labels: FIVE, condition: { minus: tf.neg(column(FIVE)) } });

test.each([
  [{}, [2, 2, 1]],
  [{ epochs: 2 }, [2, 2, 2, 2, 2]],
  [{ steps: 3 }, [2, 2, 2]],
])('batches with %j have the sizes %j, and the order of training', async (options, sizes) => {
  const data = await five();
  const seen = [];
  for await (const { samples, labels, condition } of batches(data, { batchSize: 2, seed: 3, ...options })) {
    expect(await samples.array()).toEqual(labels.map((label) => [label]));
    expect(await condition.minus.array()).toEqual(labels.map((label) => [-label]));
    seen.push(labels);
  }
  expect(seen.map(({ length }) => length)).toEqual(sizes);
  expect(seen.flat()).toEqual(
    (await new ShuffledStream(data, { seed: 3 }).read(0, seen.flat().length)).labels,
  );
});

test('a loop leaves no tensor behind, even if it is left early or stopped', async () => {
  const data = await five();
  const before = tf.memory().numTensors;
  for await (const _ of batches(data, { batchSize: 2 })) break;
  const stop = new AbortController();
  const stopped = async () => {
    for await (const _ of batches(data, { batchSize: 2, signal: stop.signal })) stop.abort(new Error('stop'));
  };
  await expect(stopped()).rejects.toThrow('stop');
  expect(tf.memory().numTensors).toBe(before);
  expect(() => batches(data, { batchSize: 2, epochs: 1, steps: 1 })).toThrow('not both');
});

test('a written image reads back, and a batch is written as a grid', async () => {
  const path = join(folderWith({}), 'new', 'a.png');
  await writeImage(path, tf.tensor([-1, 1, 1, 1, -1, -1], [1, 2, 3]));
  expect(await (await readImage(path)).array()).toEqual([
    [
      [
        [-1, 1, 1],
        [1, -1, -1],
      ],
    ],
  ]);
  await writeImage(path, tf.zeros([3, 2, 2, 1]), { columns: 3, gap: 1 });
  expect(await sharp(path).metadata()).toMatchObject({ height: 2, width: 8, channels: 1 });
  await expect(writeImage(`${path}.jpg`, tf.zeros([1, 1, 1]))).rejects.toThrow('must end in .png');
  await expect(writeImage(path, tf.fill([1, 1, 1], Number.NaN))).rejects.toThrow('not finite');
  await expect(writeImage(path, tf.tensor([0, 255], [1, 2, 1]))).rejects.toThrow('from 0 to 255');
});

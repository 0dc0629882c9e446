import { join } from 'node:path';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { fromTensors, ShuffledStream } from '@langevin/data';
import { imageFolder } from '@langevin/data/node';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import { folderWith } from './scratch.js';
import { dot, readAll } from './writers.js';

beforeAll(() => useBackend(wasm({ threads: 1 })));

const bytes = ({ values }) => [...values].map((value) => Math.round((value + 1) * 127.5));

test('tensors may have any names, in any order', async () => {
  const condition = {
    photo: tf.zeros([2, 4, 4, 3]),
    text: tf.ones([2, 3, 5]),
    textMask: tf.ones([2, 3]),
    size: tf.ones([2, 2]),
    vector: tf.ones([2, 7]),
  };
  const open = (given) => fromTensors(tf.zeros([2, 6, 1]), { condition: given });
  const data = await open(condition);
  expect(data.condition).toEqual({ photo: [4, 4, 3], text: [3, 5], size: [2], vector: 7 });
  expect((await data.read([1])).condition.textMask.shape).toEqual([1, 3]);
  expect((await open(Object.fromEntries(Object.entries(condition).reverse()))).fingerprint).toBe(
    data.fingerprint,
  );
  await expect(open({ textMask: condition.textMask })).rejects.toThrow('no sequence to mask');
  await expect(open({ photo: tf.zeros([3, 4, 4, 3]) })).rejects.toThrow('condition.photo');
  await expect(open({ photo: tf.fill([2, 1, 1, 1], 255) })).rejects.toThrow('must be in [-1, 1]');
});

test('every condition image is mirrored with its image', async () => {
  const image = tf.tensor([0, 1], [1, 1, 2, 1]);
  const data = await fromTensors(image, { condition: { edges: image, depth: image } });
  const { values, condition } = await new ShuffledStream(data, { augment: { flip: true } }).read(0, 16);
  expect(new Set(values.filter((_, at) => at % 2)).size).toBe(2);
  expect([condition.edges.values, condition.depth.values]).toEqual([values, values]);
});

test('two folders give two conditions, and an image needs a partner in both', async () => {
  const root = folderWith({
    'x/a.pgm': dot(1),
    'x/b.pgm': dot(2),
    'x/c.pgm': dot(3),
    'edges/b.pgm': dot(20),
    'edges/c.pgm': dot(30),
    'depth/a.pgm': dot(11),
    'depth/c.pgm': dot(33),
  });
  const said = [];
  const open = (conditionShape) =>
    imageFolder(join(root, 'x'), {
      condition: { edges: join(root, 'edges'), depth: join(root, 'depth') },
      conditionShape,
      onWarning: (message) => said.push(message),
    });
  const data = await open({ depth: [1, 1, 3] });
  expect([data.size, data.condition]).toEqual([1, { edges: [1, 1, 1], depth: [1, 1, 3] }]);
  const samples = await data.read([0]);
  expect([samples, samples.condition.edges, samples.condition.depth].map(bytes)).toEqual([
    [3],
    [30],
    [33, 33, 33],
  ]);
  expect(said).toEqual([expect.stringContaining('b.pgm'), expect.stringContaining('a.pgm')]);
  await expect(open({ pose: [1, 1, 1] })).rejects.toThrow('named "pose"');
});

test('files chooses the images, their order and their classes', async () => {
  const root = folderWith({ 'train/x/a.pgm': dot(1), 'train/x/b.pgm': dot(2), 'test/c.pgm': dot(3) });
  const files = [
    { name: 'train/x/b.pgm', className: 'train' },
    { name: 'test/c.pgm', className: 'test' },
  ];
  expect(await readAll(root, { files })).toMatchObject({ bytes: [2, 3], classNames: ['train', 'test'] });
  await expect(readAll(root, { files: [{ name: 'gone.png' }] })).rejects.toThrow('has no file gone.png');
  await expect(readAll(root, { files: [...files, { name: 'train/x/a.pgm' }] })).rejects.toThrow('or none');
});

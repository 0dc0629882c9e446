import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { InputError } from '@langevin/config';
import * as anywhere from '@langevin/data';
import * as inNode from '@langevin/data/node';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';

beforeAll(() => useBackend(wasm({ threads: 1 })));

const { fromTensors, imageGrid, ShuffledStream } = anywhere;
const WRONG = [
  undefined,
  null,
  3,
  'nowhere',
  {},
  [],
  [[1, 2]],
  [null],
  new Float32Array(2),
  Promise.resolve(),
];
const functions = Object.entries({ ...anywhere, ...inNode }).filter(
  ([, value]) => typeof value === 'function',
);

/** Nothing, if `call` works or refuses. */
async function crashOf(call: () => unknown): Promise<unknown> {
  try {
    await call();
  } catch (error) {
    if (!(error instanceof InputError)) return error;
  }
  return undefined;
}

test.each(functions)('%s meets a wrong argument with an InputError', async (_, callee) => {
  const picture = { data: new Uint8Array(1), height: 1, width: 1, channels: 1 };
  const images = tf.zeros([2, 1, 1, 1]);
  const right = [picture, images, await fromTensors(images), new Uint8Array(4), [new Uint8Array(4)]];
  const call = callee === ShuffledStream ? (data, options) => new ShuffledStream(data, options) : callee;
  for (const first of [...WRONG, ...right])
    for (const second of WRONG) expect(await crashOf(() => call(first, second))).toBeUndefined();
});

test('so do the options of fromTensors, and the reading of a dataset', async () => {
  const data = await fromTensors(tf.zeros([2, 1]));
  for (const value of WRONG) {
    for (const key of ['labels', 'classNames', 'captions', 'condition'])
      expect(await crashOf(() => fromTensors(tf.zeros([2, 1]), { [key]: value }))).toBeUndefined();
    expect(await crashOf(() => data.read(value))).toBeUndefined();
    expect(await crashOf(() => new ShuffledStream(data).read(0, value))).toBeUndefined();
  }
});

test('the refusal says what to do', async () => {
  await expect(fromTensors([[1, 2]])).rejects.toThrow('use tf.tensor(list)');
  const disposed = tf.zeros([1, 1]);
  disposed.dispose();
  await expect(fromTensors(disposed)).rejects.toThrow('has not been disposed');
  await expect(imageGrid(tf.zeros([0, 1, 1, 1]))).rejects.toThrow('no images');
  await expect(imageGrid(tf.zeros([4, 1, 1, 1]), { gap: 1e6 })).rejects.toThrow('over the limit');
});

import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { toImageData } from '@langevin/data';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, onTestFinished, test, vi } from 'vitest';

beforeAll(() => useBackend(wasm()));

test('grey, RGB and RGBA become RGBA bytes, alone or in a grid', async () => {
  vi.stubGlobal(
    'ImageData',
    class {
      constructor(data, width, height) {
        Object.assign(this, { data: [...data], width, height });
      }
    },
  );
  onTestFinished(() => vi.unstubAllGlobals());
  const [grey, rgb, rgba] = [
    tf.tensor([-1, 2], [2, 1, 1, 1]),
    tf.tensor([1, 0, -1], [1, 1, 3]),
    tf.tensor([1, -1, 1, 0], [1, 1, 1, 4]),
  ];
  const { numTensors } = tf.memory();
  expect(await toImageData(grey, { columns: 1 })).toEqual({
    data: [0, 0, 0, 255, 255, 255, 255, 255],
    width: 1,
    height: 2,
  });
  expect((await toImageData(rgb)).data).toEqual([255, 128, 0, 255]);
  expect((await toImageData(rgba)).data).toEqual([255, 0, 255, 128]);
  expect(tf.memory().numTensors).toBe(numTensors);
});

test('without a browser it says what to use', async () => {
  await expect(toImageData(tf.zeros([1, 1, 1]))).rejects.toThrow('encodePng');
});

import { InputError } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { expectSize } from '../arguments.js';
import { defineKernel } from '../kernel.js';
import { expectKey, type Key, normalValues, uniformValues } from '../random.js';
import { expectShape, expectTensors } from '../shapes.js';
import { withGradient } from '../tape.js';

function drawSamples(
  keys: readonly Key[],
  shape: number[],
  draw: (key: Key, count: number) => Float32Array,
): tf.Tensor {
  const size = tf.util.sizeFromShape(shape.slice(1));
  const values = new Float32Array(keys.length * size);
  for (const [sample, key] of keys.entries()) values.set(draw(key, size), sample * size);
  return tf.tensor(values, shape);
}

export const normalNoiseKernel = defineKernel(
  'NormalNoise',
  (_: Record<string, never>, { keys, shape }: { keys: readonly Key[]; shape: number[] }) =>
    drawSamples(keys, shape, normalValues),
);

/** An entry survives if its uniform number is at least `rate`, compared in float32. */
export const dropoutKernel = defineKernel(
  'Dropout',
  ({ x }: { x: tf.Tensor }, { keys, rate }: { keys: readonly Key[]; rate: number }): tf.Tensor => {
    const mask = (key: Key, count: number): Float32Array =>
      uniformValues(key, count).map((u) => (u >= Math.fround(rate) ? 1 / (1 - rate) : 0));
    return tf.mul(x, drawSamples(keys, x.shape, mask));
  },
);

/** Standard normal noise of shape [keys.length, …sampleShape]. Each sample depends on its own key alone. */
export function normalNoise(keys: readonly Key[], sampleShape: readonly number[]): tf.Tensor {
  const shape = [keys.length, ...sampleShape];
  expectSize('The result of normalNoise', shape);
  keys.forEach(expectKey);
  return normalNoiseKernel({}, { keys, shape });
}

/** Zeroes entries at `rate` and scales the rest to keep the mean, with one key a sample. */
export function dropout(x: tf.Tensor, rate: number, keys: readonly Key[]): tf.Tensor {
  expectTensors('dropout', { x });
  keys.forEach(expectKey);
  expectShape('The input of dropout', x, [keys.length, ...x.shape.slice(1)]);
  if (!(typeof rate === 'number' && rate >= 0 && rate < 1))
    throw new InputError(`The dropout rate is ${rate}: expected at least 0 and below 1.`);
  const output = dropoutKernel({ x }, { keys, rate });
  return withGradient('dropout', { output, inputs: { x }, save: {} }, (dy) => ({
    x: () => dropoutKernel({ x: dy }, { keys, rate }),
  }));
}

import { useBackend } from '@langevin/backend';
import { setWarningHandler } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { expect, onTestFinished, test } from 'vitest';
import { TFJS_NAME } from '../src/backend.js';
import { wasm } from '../src/index.js';
import { testStockOps } from './stock-ops.js';

testStockOps({ candidate: wasm, tfjsName: TFJS_NAME });

test('sizes that tfjs does not check are refused', async () => {
  await useBackend(wasm({ threads: 1 }));
  expect(() => tf.pad([1, 2], [[-1, 0]])).toThrow(/paddings of pad are \[-1,0\]/);
  expect(() => tf.tile([1, 2], [1.5])).toThrow(/repeats of tile/);
  expect(() => tf.matMul([[1, 2]], [[1, 2]])).toThrow(/inner shapes/);
});

test('an op that falls back is named once, and only when its tensors are large', async () => {
  await useBackend(wasm({ threads: 1 }));
  const warnings: string[] = [];
  setWarningHandler((line) => warnings.push(line));
  onTestFinished(() => setWarningHandler());
  const run = (calls: number, size: number): void => {
    for (let call = 0; call < calls; call++) tf.tidy(() => void tf.atan(tf.fill([size], 1)));
  };
  run(300, 2000);
  run(1, 100_000);
  expect(warnings).toEqual([]);
  run(12, 100_000);
  expect(warnings).toEqual([expect.stringMatching(/^Warning: .* Atan on float32 runs in plain JavaScript/)]);
});

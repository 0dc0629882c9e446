import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import * as ops from '@langevin/backend';
import { valueAndGradients } from '@langevin/backend/autodiff';
import { wasm } from '@langevin/backend-wasm';
import { seeded } from '@langevin/testing/internal';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import { python } from '../../scripts/python.js';
import { relativeError } from './reference.js';

const WINDOWS = [
  {},
  { dilation: 3 },
  { stride: 2, padding: [1, 1] },
  { stride: 3, dilation: 2, padding: [4, 0] },
];
const conv = (op, x, weight, options = {}) => ({ op, shapes: [x, weight, weight.slice(-1)], options });
const { conv1d, conv2d, depthwiseConv1d, depthwiseConv2d } = ops;
const CONVS = { conv1d, conv2d, depthwiseConv1d, depthwiseConv2d };
const KEY = [3, 4, 12];
const CASES = [
  ...WINDOWS.flatMap((options) => [
    conv('conv1d', [2, 23, 5], [3, 5, 18], options),
    conv('conv1d', [2, 23, 5], [4, 5, 3], options),
    conv('depthwiseConv1d', [2, 23, 21], [4, 21], options),
    conv('depthwiseConv2d', [2, 9, 11, 21], [3, 3, 21], options),
    conv('depthwiseConv2d', [2, 9, 11, 3], [2, 5, 3], options),
  ]),
  conv('conv2d', [2, 7, 6, 3], [1, 5, 3, 4]),
  conv('conv2d', [2, 7, 6, 3], [4, 3, 3, 4]),
  {
    op: 'attention',
    shapes: [[3, 37, 12], KEY, KEY],
    options: {
      heads: 2,
      mask: [
        [1, 1, 1, 1],
        [0, 1, 0, 1],
        [0, 0, 0, 0],
      ],
    },
  },
].map((each, index) => ({ ...each, index }));

const inputsOf = (shapes) => shapes.map((shape, index) => tf.mul(seeded(`input ${index}`, shape), 0.5));
let expected = [];

beforeAll(async () => {
  await ops.useBackend(wasm({ threads: 1 }));
  const input = JSON.stringify(
    CASES.map(({ op, shapes, options }) => ({
      op,
      options,
      inputs: inputsOf(shapes).map((x) => x.arraySync()),
    })),
  );
  const script = fileURLToPath(new URL('ops.py', import.meta.url));
  expected = JSON.parse(execFileSync(python(), [script], { input, encoding: 'utf8', maxBuffer: 2 ** 26 }));
});

test.each(CASES)(
  '$op $shapes $options has the values and gradients of PyTorch',
  ({ op, shapes, options, index }) => {
    const inputs = inputsOf(shapes);
    const run = () =>
      op === 'attention'
        ? ops.attention(...inputs, options.heads, { mask: tf.tensor(options.mask) })
        : CONVS[op](inputs[0], inputs[1], { ...options, bias: inputs[2] });
    const { gradients } = valueAndGradients(() => tf.sum(tf.sin(run())), inputs);
    for (const [place, actual] of [run(), ...gradients].entries()) {
      const truth = tf.tensor(expected[index][place]);
      expect(actual.shape).toEqual(truth.shape);
      expect(relativeError(actual, truth)).toBeLessThan(1e-5);
    }
  },
);

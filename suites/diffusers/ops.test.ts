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
const OPS = {
  attention: ([query, key, value, bias], { heads, mask, ...options }) =>
    ops.attention(query, key, value, heads, { ...options, bias, mask: mask && tf.tensor(mask) }),
  rmsNorm: ([x, weight], options) => ops.rmsNorm(x, weight, options),
  rotary: ([x], { heads, positions, widths, theta, pairs }) =>
    ops.rotary(x, ops.rotaryTable(positions, { widths, theta }), heads, { pairs }),
};
const { conv1d, conv2d, depthwiseConv1d, depthwiseConv2d } = ops;
for (const [name, convolve] of Object.entries({ conv1d, conv2d, depthwiseConv1d, depthwiseConv2d }))
  OPS[name] = ([x, weight, bias], options) => convolve(x, weight, { ...options, bias });

const mask = [
  [1, 1, 1, 1],
  [0, 1, 0, 1],
  [0, 0, 0, 0],
];
const attention = (options, ...bias) => {
  const key = [3, 4, 3 * (options.keyHeads ?? 4)];
  return { op: 'attention', shapes: [[3, 37, 12], key, key, ...bias], options: { heads: 4, ...options } };
};
const rotary = (pairs, widths, theta) => {
  const positions = [0, 1, 2, 3, 4].map((token) => widths.map((_, axis) => (token * (axis + 3)) % 7));
  return { op: 'rotary', shapes: [[2, 5, 36]], options: { heads: 3, positions, widths, theta, pairs } };
};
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
  attention({ mask }),
  attention({ causal: true }),
  attention({ keyHeads: 2 }),
  attention({ mask, scale: 1 }, [1, 4, 37, 4]),
  attention({ mask, causal: true, keyHeads: 1 }, [3, 1, 37, 4]),
  { op: 'rmsNorm', shapes: [[2, 3, 21]], options: {} },
  { op: 'rmsNorm', shapes: [[2, 3, 21], [7]], options: { heads: 3, epsilon: 0.1 } },
  rotary('interleaved', [2, 4, 6], 256),
  rotary('halves', [12], 10000),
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
    const run = () => OPS[op](inputs, options);
    const { gradients } = valueAndGradients(() => tf.sum(tf.sin(run())), inputs);
    for (const [place, actual] of [run(), ...gradients].entries()) {
      const truth = tf.tensor(expected[index][place]);
      expect(actual.shape).toEqual(truth.shape);
      expect(relativeError(actual, truth)).toBeLessThan(1e-5);
    }
  },
);

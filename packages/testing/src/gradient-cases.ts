import * as ops from '@langevin/backend';
import { valueAndGradients } from '@langevin/backend/autodiff';
import * as tf from '@tensorflow/tfjs-core';
import { assert, drain } from './check.js';
import { seeded } from './kernel-cases.js';

type GradientCase = [shapes: number[][], op: (...inputs: tf.Tensor[]) => tf.Tensor];

const KEYS = [ops.randomKey(0), ops.randomKey(1)];

export const GRADIENT_CASES: Record<string, GradientCase> = {
  'conv2d with addends': [
    [[2, 5, 3, 3], [3, 3, 3, 2], [2], [2, 2], [2, 5, 3, 2]],
    (x, w, bias, shift, residual) => ops.conv2d(x, w, { bias, shift, residual }),
  ],
  'conv2d at stride 2': [
    [
      [2, 5, 4, 2],
      [3, 3, 2, 3],
    ],
    (x, w) => ops.conv2d(x, w, { stride: 2 }),
  ],
  'conv2d padded on one side': [
    [
      [1, 4, 5, 2],
      [3, 3, 2, 3],
    ],
    (x, w) => ops.conv2d(x, w, { stride: 2, padding: [0, 1] }),
  ],
  'conv2d with a 1×3 kernel': [
    [
      [2, 4, 5, 2],
      [1, 3, 2, 3],
      [2, 4, 5, 3],
    ],
    (x, w, residual) => ops.conv2d(x, w, { residual }),
  ],
  'conv2d with a 2×2 kernel': [
    [
      [2, 4, 5, 2],
      [2, 2, 2, 3],
      [2, 3, 4, 3],
    ],
    (x, w, residual) => ops.conv2d(x, w, { residual }),
  ],
  'conv2d with a 4×1 kernel at stride 2': [
    [
      [1, 6, 5, 2],
      [4, 1, 2, 3],
    ],
    (x, w) => ops.conv2d(x, w, { stride: 2 }),
  ],
  'conv1d with addends': [
    [[2, 6, 3], [3, 3, 2], [2], [2, 2], [2, 6, 2]],
    (x, w, bias, shift, residual) => ops.conv1d(x, w, { bias, shift, residual }),
  ],
  'conv1d with a stride and a dilation': [
    [
      [2, 9, 2],
      [3, 2, 3],
    ],
    (x, w) => ops.conv1d(x, w, { stride: 3, dilation: 2, padding: [4, 0] }),
  ],
  depthwiseConv1d: [
    [[2, 7, 3], [4, 3], [3]],
    (x, w, bias) => ops.depthwiseConv1d(x, w, { bias, dilation: 2 }),
  ],
  depthwiseConv2d: [
    [[2, 5, 4, 3], [3, 2, 3], [3]],
    (x, w, bias) => ops.depthwiseConv2d(x, w, { bias, stride: 2 }),
  ],
  linear: [
    [[2, 3, 5], [5, 3], [3], [2, 3, 3]],
    (x, w, bias, residual) => ops.linear(x, w, { bias, residual }),
  ],
  groupNorm: [
    [[2, 3, 2, 6], [6], [6]],
    (x, scale, shift) => ops.groupNorm(x, scale, shift, { groups: 2, activation: 'silu' }),
  ],
  'groupNorm for each sample': [
    [
      [2, 3, 2, 6],
      [2, 6],
      [2, 6],
    ],
    (x, scale, shift) => ops.groupNorm(x, scale, shift, { groups: 3 }),
  ],
  modulatedLayerNorm: [
    [
      [2, 3, 5],
      [2, 5],
      [2, 5],
    ],
    (x, scale, shift) => ops.modulatedLayerNorm(x, scale, shift),
  ],
  gatedSum: [
    [
      [2, 3, 5],
      [2, 5],
      [2, 3, 5],
    ],
    ops.gatedSum,
  ],
  attention: [
    [
      [2, 5, 6],
      [2, 5, 6],
      [2, 5, 6],
    ],
    (q, k, v) => ops.attention(q, k, v, 2),
  ],
  'cross-attention with a mask': [
    [
      [2, 5, 6],
      [2, 3, 6],
      [2, 3, 6],
    ],
    (q, k, v) => ops.attention(q, k, v, 2, { mask: tf.tensor([1, 0, 1, 0, 0, 0], [2, 3]) }),
  ],
  'causal attention': [
    [
      [2, 5, 6],
      [2, 5, 6],
      [2, 5, 6],
    ],
    (q, k, v) => ops.attention(q, k, v, 2, { causal: true }),
  ],
  'attention with a bias and grouped heads': [
    [
      [2, 3, 8],
      [2, 4, 4],
      [2, 4, 4],
      [1, 4, 3, 4],
    ],
    (q, k, v, bias) => ops.attention(q, k, v, 4, { bias, keyHeads: 2, scale: 0.5 }),
  ],
  'rmsNorm of each head': [[[2, 3, 10], [5]], (x, weight) => ops.rmsNorm(x, weight, { heads: 2 })],
  rotary: [
    [[2, 2, 12]],
    (x) =>
      ops.rotary(
        x,
        ops.rotaryTable(
          [
            [1, 2],
            [3, 5],
          ],
          { widths: [2, 4] },
        ),
        2,
      ),
  ],
  'dilated conv2d': [
    [
      [2, 6, 5, 2],
      [3, 3, 2, 3],
    ],
    (x, weight) => ops.conv2d(x, weight, { dilation: 2 }),
  ],
  upsample: [[[2, 2, 3, 2]], (x) => ops.upsample(x, [3, 6])],
  averagePool: [[[2, 2, 4, 3]], ops.averagePool],
  embedding: [[[4, 3]], (table) => ops.embedding(table, [1, 3, 1])],
  joinChannels: [
    [
      [2, 3],
      [2, 2],
    ],
    ops.joinChannels,
  ],
  dropout: [[[2, 9]], (x) => ops.dropout(x, 0.3, KEYS)],
  combine: [
    [
      [2, 3],
      [2, 3],
    ],
    (a, b) => ops.combine([[2, -3], a], [0.5, b], [1, a]),
  ],
  'stock ops': [[[2, 4], [4]], (a, b) => tf.mean(tf.mul(tf.split(tf.tanh(tf.add(a, b)), 2, 1)[1], 3), 0)],
};
for (const name of ['silu', 'gelu', 'geluTanh', 'relu'] as const)
  GRADIENT_CASES[name] = [[[3, 5]], (x) => ops.activate(x, name)];
for (const lossType of ['mse', 'l1', 'huber'] as const) {
  GRADIENT_CASES[lossType] = [
    [
      [2, 5],
      [2, 5],
    ],
    (a, b) => ops.weightedLoss(a, tf.mul(b, 0.5), { lossType, weights: [2, 0.5] }),
  ];
}

const STEP = 0.005;
const TOLERANCE = 3e-3;

/** Compares up to 16 entries of the gradient of `op` at `input` with central differences, on the active backend. */
export async function checkGradient(
  what: string,
  input: tf.Tensor,
  op: (input: tf.Tensor) => tf.Tensor,
  relativeTolerance = 0,
): Promise<void> {
  const scalar = (x: tf.Tensor): tf.Tensor => {
    const output = op(x);
    return tf.sum(tf.mul(output, seeded('upstream', output.shape)));
  };
  const [gradient] = await drain(tf.tidy(() => valueAndGradients(() => scalar(input), [input]).gradients));
  const values = await input.data<'float32'>();
  for (let entry = 0; entry < input.size; entry += 1 + (input.size >> 4)) {
    const at = (offset: number): tf.Tensor =>
      scalar(tf.tensor(values.with(entry, values[entry] + offset), input.shape));
    const [above, below] = await drain(tf.tidy(() => [at(STEP), at(-STEP)]));
    const slope = (above.values[0] - below.values[0]) / (2 * STEP);
    assert(
      Math.abs(gradient.values[entry] - slope) < TOLERANCE + relativeTolerance * Math.abs(slope),
      `Entry ${entry} of ${what} has the gradient ${gradient.values[entry]}, but the slope ${slope}.`,
    );
  }
}

export async function checkGradients([shapes, op]: GradientCase): Promise<void> {
  const inputs = shapes.map((shape, index) => seeded(`input ${index}`, shape));
  try {
    for (const [index, input] of inputs.entries())
      await checkGradient(`input ${index}`, input, (x) => op(...inputs.with(index, x)));
  } finally {
    tf.dispose(inputs);
  }
}

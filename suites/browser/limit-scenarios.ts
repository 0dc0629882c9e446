// Scenarios for tensors that pass a device's limits.
import * as ops from '@langevin/backend';
import { bytesOf, decodeValues, encodeValues, FrozenTensor } from '@langevin/backend/internal';
import * as kernels from '@langevin/backend/kernels';
import { webgpu } from '@langevin/backend-webgpu';
import { seeded } from '@langevin/testing/internal';
import * as tf from '@tensorflow/tfjs-core';
import { watchTraffic } from '../../apps/docs/src/playground/benchmark/traffic.js';
import { randomWeight } from '../../packages/backend/test/stored-weights.js';
import { errorOf, errorsOf, seededAll, withGradients } from './compare.js';
import { activeDevice, failureOf, keepDefaultLimits } from './device.js';
import { layerOf, withWeight } from './storage-scenarios.js';

const both =
  (op, ...shapes) =>
  () =>
    withGradients(op, seededAll(shapes));
const forward =
  (op, ...shapes) =>
  () =>
    [op(...seededAll(shapes))].flat();

const keys = [ops.randomKey(1), ops.randomKey(2)];
const [IMAGES, TOKENS] = [
  [2, 43, 13, 12],
  [2, 150, 40],
];
const inHalves = (x) =>
  kernels.widenKernel(
    { packed: kernels.narrowKernel({ x }, { dtype: 'bfloat16' }) },
    { dtype: 'bfloat16', shape: x.shape },
  );
const mask = () =>
  tf.tensor(
    Array.from({ length: 300 }, (_, key) => Number(key % 150 > 80 || key % 7 === 3)),
    [2, 150],
  );

/** With bindings of 4,100 words, a sample of each takes two or more, whose borders fall inside rows. */
const CASES = {
  conv: both(
    (x, w, bias, shift, residual) => ops.conv2d(x, w, { bias, shift, residual }),
    IMAGES,
    [3, 3, 12, 12],
    [12],
    [2, 12],
    IMAGES,
  ),
  'strided conv': both(
    (x, w) => ops.conv2d(x, w, { stride: 2, dilation: 2, padding: [3, 1] }),
    IMAGES,
    [3, 3, 12, 32],
  ),
  'conv with a long weight': both(ops.conv2d, [1, 5, 5, 36], [3, 3, 36, 36]),
  depthwise: both((x, w) => ops.depthwiseConv2d(x, w), IMAGES, [3, 3, 12]),
  linear: both((x, w, bias) => ops.linear(x, w, { bias }), [90, 100], [100, 104], [104]),
  'ragged linear': both(ops.linear, [90, 67], [67, 101]),
  'stored linear': withWeight(randomWeight('q8_0', [120, 360]), layerOf(ops.linear, [9, 120])),
  'stored conv': withWeight(randomWeight('q8_0', [3, 3, 44, 44]), layerOf(ops.conv2d, [1, 5, 5, 44])),
  'stored table': withWeight(randomWeight('q6_k', [900, 56], { outputsFirst: false }), (read) => [
    ops.embedding(read(), [899, 0, 329, 330, 3]),
    read(),
  ]),
  table: both((table) => ops.embedding(table, [299, 0, 102, 103, 0]), [300, 40]),
  'group norm': both(
    (...inputs) => ops.groupNorm(...inputs, { groups: 3, activation: 'silu' }),
    IMAGES,
    [2, 12],
    [2, 12],
  ),
  'layer norm': both(ops.modulatedLayerNorm, TOKENS, [2, 40], [2, 40]),
  'rms norm': both(ops.rmsNorm, TOKENS, [40]),
  attention: both(
    (q, k, v) => ops.attention(q, k, v, 2, { mask: mask(), causal: true, keyHeads: 1 }),
    [2, 150, 80],
    TOKENS,
    TOKENS,
  ),
  'attention with a bias': both(
    (q, k, v, bias) => ops.attention(q, k, v, 4, { bias }),
    ...Array(3).fill([3, 45, 32]),
    [3, 4, 45, 45],
  ),
  'attention with a shared bias': forward(
    (q, bias) => ops.attention(q, q, q, 4, { bias }),
    [3, 45, 32],
    [1, 4, 45, 45],
  ),
  rotary: both(
    (x) =>
      ops.rotary(x, { cos: seeded('cos', [150, 10]), sin: seeded('sin', [150, 10]) }, 2, { pairs: 'halves' }),
    TOKENS,
  ),
  'gated sum': both(ops.gatedSum, TOKENS, [2, 40], TOKENS),
  resampling: both((x) => ops.averagePool(ops.upsample(x)), IMAGES),
  channels: both(ops.joinChannels, IMAGES, IMAGES.with(3, 5)),
  entrywise: both((a, b) => ops.activate(ops.combine([[2, -1], a], [0.5, b]), 'gelu'), IMAGES, IMAGES),
  loss: both(
    (a) => ops.weightedLoss(a, seeded('target', IMAGES), { lossType: 'mse', weights: [1, 3] }),
    IMAGES,
  ),
  noise: forward((x) => [ops.dropout(x, 0.3, keys), ops.normalNoise(keys, [4999])], [2, 4999]),
  halves: forward((x, w) => ops.linear(inHalves(x), w), [3, 150, 40], [40, 8]),
  "tfjs's arithmetic": forward(
    (a, row, column) => [
      tf.mul(a, row),
      tf.sub(column, row),
      tf.sigmoid(tf.div(a, 3)),
      tf.sum(a, [0, 2]),
      tf.sum(a, 1, true),
    ],
    TOKENS,
    [40],
    [2, 150, 1],
  ),
  "tfjs's rearranging": forward(
    (a, b) => [
      ...tf.split(a, [7, 33], 2),
      tf.slice(a, [1, 3], [1, 140]),
      tf.concat([a, b, a], 1),
      tf.pad(
        a,
        [
          [0, 0],
          [2, 1],
          [0, 3],
        ],
        0.5,
      ),
      tf.transpose(a, [2, 0, 1]),
      tf.tile(b, [3, 2, 4]),
    ],
    TOKENS,
    [2, 5, 40],
  ),
};

export async function inLoweredLimits() {
  const limits = { maxBufferSize: 16_400, maxComputeWorkgroupsPerDimension: 16 };
  await keepDefaultLimits(limits);
  let [errors, longestAxis] = [{}, 0];
  const { dispatchWorkgroups } = GPUComputePassEncoder.prototype;
  GPUComputePassEncoder.prototype.dispatchWorkgroups = function (...axes) {
    longestAxis = Math.max(longestAxis, ...axes);
    return dispatchWorkgroups.apply(this, axes);
  };
  const { bufferBytes } = await watchTraffic(async () => {
    errors = await errorsOf(CASES);
  });
  const refusals = [
    await failureOf(() => ops.rmsNorm(tf.fill([2, 5000], 1), tf.fill([5000], 1))),
    await failureOf(() => tf.cumsum(tf.fill([5000], 1))),
  ];
  return { errors, largestBuffer: Math.max(...bufferBytes), longestAxis, refusals };
}

/** Values that repeat after a prime count, so that no two rows or pages begin alike. */
function repeating(values, count) {
  const all = new values.constructor(count);
  for (let start = 0; start < count; start += values.length)
    all.set(values.subarray(0, count - start), start);
  return all;
}

/** Real sizes at the specification's default limits. The host works out the entries beside each border. */
export async function atDefaultLimits() {
  await keepDefaultLimits();
  await ops.useBackend(webgpu());
  const noise = (count) => ops.normalValues(ops.randomKey(count), count);
  const errors = {};

  // A layer of klein's in bfloat16 takes 162 MiB. Its output 21,845 lies on the border.
  const period = encodeValues('bfloat16', noise(10_007));
  const [values, x] = [decodeValues('bfloat16', period), noise(3072)];
  const stored = { format: 'bfloat16', bytes: bytesOf(repeating(period, 2 * 27_648 * 3072)) };
  const rowOf = (row) => x.map((_, column) => values[(3072 * row + column) % values.length]);
  const rows = [0, 21_823, 21_844, 21_845, 21_846, 21_856, 27_647];
  const [layer, table] = [
    new FrozenTensor({ ...stored, shape: [3072, 27_648], outputsFirst: true }),
    new FrozenTensor({ ...stored, shape: [27_648, 3072] }),
  ];
  const y = await ops.linear(tf.tensor(x, [1, 3072]), layer.read()).data();
  const dots = rows.map((row) => rowOf(row).reduce((sum, value, column) => sum + value * x[column], 0));
  errors.layer = errorOf(
    rows.map((row) => y[row]),
    dots,
  );
  errors.table = errorOf(
    await ops.embedding(table.read(), rows).data(),
    rows.flatMap((row) => [...rowOf(row)]),
  );

  // An image of 1024×1024 with 36 channels takes 144 MiB. The border lies in row 910, and the filter reads the row above.
  const pixels = repeating(noise(10_007), 1024 * 1024 * 36);
  const filter = tf.reshape(tf.oneHot([35], 3 * 36), [3, 1, 36, 1]);
  const image = ops.activate(tf.tensor(pixels, [1, 1024, 1024, 36]), 'relu');
  const shifted = await ops.conv2d(image, tf.cast(filter, 'float32')).data();
  const above = shifted.map((_, pixel) => (pixel < 1024 ? 0 : Math.max(0, pixels[36 * (pixel - 1024) + 35])));
  errors.image = errorOf(shifted, above);

  // These would take minutes, so the device only checks their bindings and workgroup counts.
  const filled = (...shape) => tf.fill(shape, 1);
  const { dispatches, bufferBytes } = await watchTraffic(
    () => {
      tf.tidy(() => {
        const normed = ops.groupNorm(ops.upsample(filled(1, 512, 512, 128)), filled(128), filled(128), {
          groups: 32,
        });
        ops.conv2d(normed, filled(3, 3, 128, 3));
      });
      tf.tidy(() => {
        const tokens = filled(1, 12_800, 3072);
        ops.attention(tokens, tokens, tokens, 24);
      });
      tf.tidy(() => void tf.split(ops.linear(filled(1, 4608, 3072), layer.read()), [9216, 18_432], 2));
      return filled(1).data();
    },
    { dry: true },
  );
  return {
    errors,
    bindingBytes: activeDevice().limits.maxStorageBufferBindingSize,
    largestBuffer: Math.max(...bufferBytes),
    kernels: [...new Set(dispatches.map(({ kernel }) => kernel))],
  };
}

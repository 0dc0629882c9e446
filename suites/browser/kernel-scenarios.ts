// Scenarios for what the conformance suite is too small to reach, with WebAssembly as the reference.
import { attention, conv2d, groupNorm, linear } from '@langevin/backend';
import { narrowKernel, unflattenKernel, widenKernel } from '@langevin/backend/kernels';
import { fromTensors } from '@langevin/data';
import { DDPMModel, loadModel } from '@langevin/models';
import { seeded } from '@langevin/testing/internal';
import { adamw, chain, clipByGlobalNorm, DiffusionTrainer, muon } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { watchTraffic } from '../../apps/docs/src/playground/benchmark/traffic.js';
import { errorsOf, onBoth, seededAll, valuesOf, withGradients } from './compare.js';
import { keepDefaultLimits } from './device.js';

/** A user's optimizer, in tfjs's own ops. */
const momentum = {
  init: (weights) => ({ velocity: tf.zerosLike(weights) }),
  update(gradient, state) {
    const velocity = tf.add(tf.mul(state.velocity, 0.9), gradient);
    return { update: tf.mul(velocity, -0.01), state: { velocity } };
  },
};

/** Each optimizer's weights and samples after a save, on a device whose bindings hold `bindingBytes`. */
export async function inSmallBindings(bindingBytes: number) {
  await keepDefaultLimits({ maxStorageBufferBindingSize: bindingBytes });
  const options = { epsilon: 1e-4 };
  const optimizers = {
    adamw: chain(clipByGlobalNorm(0.1), adamw(0.01, options)),
    muon: muon(0.01, options),
    momentum,
  };
  let [results, weightBytes] = [undefined, 0];
  const trainWithEach = async () => {
    const values = {};
    for (const [name, optimizer] of Object.entries(optimizers)) {
      const model = new DDPMModel({ inputShape: [3], backbone: { type: 'mlp', hiddenDims: [31, 31, 31] } });
      weightBytes = 4 * model.network.weights.flat.size;
      const trainer = new DiffusionTrainer(model, {
        optimizer,
        emaUpdateEvery: 1,
        gradientAccumulationSteps: 2,
      });
      await trainer.fit(await fromTensors(tf.tanh(seeded('points', [4, 3]))), { steps: 2, batchSize: 4 });
      values[`${name} weights`] = await valuesOf(model.network.weights.flat);
      const loaded = loadModel(await trainer.save(), { frozen: name === 'muon' });
      values[`${name} prediction`] = await valuesOf(await loaded.predict(seeded('x', [2, 3]), 500));
    }
    return values;
  };
  const { bufferBytes } = await watchTraffic(async () => {
    results = await onBoth(trainWithEach);
  });
  return { ...results, weightBytes, largestBuffer: Math.max(...bufferBytes) };
}

const inHalves = (x, dtype) =>
  widenKernel({ packed: narrowKernel({ x }, { dtype }) }, { dtype, shape: x.shape });
/** A view that starts `offset` entries into its buffer. */
const viewAt = (offset, shape) => {
  const flat = seeded('flat', [offset + tf.util.sizeFromShape(shape)]);
  return unflattenKernel({ flat }, { shapes: [[offset], shape] })[1];
};

const conv = (x, weight, bias, shift, residual) => conv2d(x, weight, { bias, shift, residual });
const convShapes = (batch) => [[batch, 4, 4, 32], [3, 3, 32, 32], [32], [batch, 32], [batch, 4, 4, 32]];
const BATCHES = [2, 8, 36, 128];
const norm = (x, scale, shift) => groupNorm(x, scale, shift, { groups: 2, activation: 'silu' });
const attend = (query, key, value) => attention(query, key, value, 1);
const normShapes = (batch) => [
  [batch, 35, 41, 6],
  [batch, 6],
  [batch, 6],
];
const attentionShapes = (batch) => [
  [batch, 33, 72],
  [batch, 35, 72],
  [batch, 35, 72],
];

const CASES = {
  ...Object.fromEntries(
    BATCHES.map((batch) => [`conv of ${batch}`, () => [conv(...seededAll(convShapes(batch)))]]),
  ),
  'conv gradients': () => withGradients(conv, seededAll(convShapes(8))),
  'strided gradients': () =>
    withGradients(
      (x, weight) => conv2d(x, weight, { stride: 2 }),
      seededAll([
        [3, 9, 11, 12],
        [3, 3, 12, 20],
      ]),
    ),
  'deep linear': () =>
    withGradients(
      linear,
      seededAll([
        [5, 1100],
        [1100, 36],
      ]),
    ),
  'views and halves': () =>
    [
      viewAt(4, [8, 12]),
      viewAt(3, [8, 12]),
      ...['float16', 'bfloat16'].map((dtype) => inHalves(seeded('w', [8, 12]), dtype)),
    ].flatMap((weight) => [linear(seeded('x', [3, 8]), weight), tf.neg(weight)]),
  'sliced group norm': () => withGradients(norm, seededAll(normShapes(2))),
  'group norm far from zero': () => [
    norm(...seededAll(normShapes(1)).with(0, tf.add(seeded('x', [1, 35, 41, 6]), 20))),
  ],
  'attention in slices': () => withGradients(attend, seededAll(attentionShapes(1))),
  'attention in chunks': () =>
    withGradients(
      attend,
      seededAll([
        [64, 2, 72],
        [64, 3, 72],
        [64, 3, 72],
      ]),
    ),
};

/** How many entries of the first sample differ in any bit between the batches. `perSample` lists the inputs with a batch. */
async function differingBits(op, shapesOf, batches, perSample) {
  const inputs = seededAll(shapesOf(batches.at(-1)));
  const firsts = [];
  for (const batch of batches) {
    const y = op(...inputs.map((x, index) => (perSample.includes(index) ? tf.slice(x, 0, batch) : x)));
    firsts.push((await y.data()).slice(0, y.size / batch));
  }
  return firsts[0].filter((value, index) => firsts.some((other) => other[index] !== value)).length;
}

export async function largeKernels() {
  await keepDefaultLimits();
  const errors = await errorsOf(CASES);
  const plans = [];
  for (const batch of BATCHES) {
    const { dispatches } = await watchTraffic(() => conv(...seededAll(convShapes(batch))), { dry: true });
    plans.push([dispatches.length, dispatches[0].workgroups]);
  }
  return {
    errors,
    plans,
    differingBits: [
      await differingBits(conv, convShapes, BATCHES, [0, 3, 4]),
      await differingBits(norm, normShapes, [1, 3], [0, 1, 2]),
      await differingBits(attend, attentionShapes, [1, 32], [0, 1, 2]),
    ],
  };
}

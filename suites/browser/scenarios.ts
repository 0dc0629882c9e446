// What the tests run inside a page, a worker or a Node process. Each scenario returns plain data.
import { combine, conv2d, groupNorm, normalNoise, randomKey, useBackend } from '@langevin/backend';
import * as kernels from '@langevin/backend/kernels';
import { wasm } from '@langevin/backend-wasm';
import { webgpu } from '@langevin/backend-webgpu';
import { fromImages, fromTensors } from '@langevin/data';
import { loadDiffusers } from '@langevin/diffusers';
import { addLora, DDPMModel, loadModel, saveModel } from '@langevin/models';
import { backendChecks } from '@langevin/testing';
import { seeded } from '@langevin/testing/internal';
import { loadTextEncoder } from '@langevin/text';
import { DiffusionTrainer } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { CASES, faultOf } from '../../packages/backend/test/tfjs-gradient-cases.js';
import { FAMILIES, tinyEncoder } from '../../packages/text/test/tiny.js';

const activeDevice = () => (tf.backend() as unknown as { device: GPUDevice }).device;
const bitsOf = async (tensor: tf.Tensor) => [...new Uint32Array((await tensor.data()).buffer)];

async function failureOf(work: () => unknown) {
  try {
    await work();
    return 'no error';
  } catch (error) {
    return String(error);
  }
}

/** Runs the checks whose names match `only`. */
export async function conformance(name: 'webgpu' | 'wasm', only = '') {
  const checks = (
    name === 'webgpu' ? backendChecks(webgpu(), { reference: wasm({ threads: 1 }) }) : backendChecks(wasm())
  ).filter((check) => new RegExp(only).test(check.name));
  const { device } = await useBackend({ webgpu, wasm }[name]());
  const failures: string[] = [];
  for (const check of checks) await check.run().catch((error) => failures.push(`${check.name}: ${error}`));
  return { device, checks: checks.length, failures };
}

/** Checks the gradients of tfjs's ops whose case names match `only`. */
export async function tfjsGradients(only: string) {
  await useBackend(webgpu());
  const cases = CASES.filter(({ name }) => new RegExp(only).test(name));
  const faults: string[] = [];
  for (const each of cases) {
    const fault = await faultOf(each).catch(String);
    if (fault) faults.push(`${each.name}: ${fault}`);
  }
  return { cases: cases.length, faults };
}

export async function choices() {
  const first = await useBackend(webgpu(), wasm());
  const alone = await useBackend(webgpu());
  const device = activeDevice();
  const afterwards = await useBackend(webgpu(), wasm());
  const refused = await failureOf(() => useBackend(webgpu({ allowSoftware: false })));
  const allowed = await useBackend(webgpu({ allowSoftware: true }), wasm());
  return { first, alone, afterwards, refused, allowed, isSameDevice: device === activeDevice() };
}

export const fallBack = () => useBackend(webgpu({ allowSoftware: true }), wasm());

/** Counts the real calls to WebGPU during `work`. */
async function traffic(work: () => unknown) {
  const counts = { dispatches: 0, readBytes: [] as number[], dispatchesAtFirstRead: 0 };
  const { dispatchWorkgroups } = GPUComputePassEncoder.prototype;
  const { mapAsync } = GPUBuffer.prototype;
  GPUComputePassEncoder.prototype.dispatchWorkgroups = function (...args) {
    counts.dispatches++;
    return dispatchWorkgroups.apply(this, args);
  };
  GPUBuffer.prototype.mapAsync = function (...args) {
    if (counts.readBytes.push(this.size) === 1) counts.dispatchesAtFirstRead = counts.dispatches;
    return mapAsync.apply(this, args);
  };
  try {
    await work();
    return counts;
  } finally {
    GPUComputePassEncoder.prototype.dispatchWorkgroups = dispatchWorkgroups;
    GPUBuffer.prototype.mapAsync = mapAsync;
  }
}

export async function quickStartTraffic(batchSize = 1) {
  await useBackend(webgpu());
  const model = new DDPMModel({
    inputShape: [28, 28, 1],
    numClasses: 10,
    backbone: { hiddenDims: [16, 32, 32] },
  });
  const trainer = new DiffusionTrainer(model, { emaUpdateEvery: 1, totalSteps: 2 });
  const labels = Array.from({ length: batchSize }, () => 9);
  const data = await fromTensors(tf.tanh(seeded('images', [batchSize, 28, 28, 1])), { labels });
  const step = () => traffic(() => trainer.fit(data, { steps: 1, batchSize }));
  const sample = (steps: number) =>
    traffic(async () => (await model.generate({ nSamples: 1, sampler: 'ddim', steps })).data());
  return {
    steps: [await step(), await step()],
    oneStepSample: await sample(1),
    twoStepSample: await sample(2),
  };
}

/** Trains adapters beside frozen float16 weights on each backend, and samples from the saved result. */
export async function loraOnBoth() {
  const results = [];
  for (const backend of [wasm({ threads: 1 }), webgpu()]) {
    await useBackend(backend);
    const base = new DDPMModel({ inputShape: [4, 4, 1], backbone: { hiddenDims: [4], midAttention: false } });
    const model = loadModel(await saveModel(base, { dtype: 'float16' }), { frozen: true });
    const predict = async (of) => [...(await of.predict(seeded('x', [1, 4, 4, 1]), 500).data())];
    const before = await predict(model);
    addLora(model, { rank: 2 });
    const trainer = new DiffusionTrainer(model, { learningRate: 0.01, warmupSteps: 0 });
    await trainer.fit(await fromTensors(tf.tanh(seeded('images', [2, 4, 4, 1]))), { steps: 2, batchSize: 2 });
    results.push({ before, after: await predict(loadModel(await trainer.save())) });
  }
  return results;
}

/** The rows that each kind of text encoder gives on each backend, and the reads from the GPU until they are ready. */
export async function textOnBoth() {
  const results = [];
  for (const backend of [wasm({ threads: 1 }), webgpu()]) {
    await useBackend(backend);
    const sequences = [];
    const { readBytes } = await traffic(async () => {
      for (const family of FAMILIES) {
        const encoder = await loadTextEncoder(tinyEncoder(family, { dtype: 'float16' }));
        sequences.push((await encoder.encode(['a red cat', ''], { tokens: 19 })).sequence);
      }
    });
    results.push({ readBytes, rows: [...(await tf.concat(sequences).data())] });
  }
  return results;
}

export async function loseDevice() {
  await useBackend(webgpu());
  const noise = normalNoise([randomKey(0)], [64]);
  const model = new DDPMModel({ inputShape: [4, 4, 1], backbone: { type: 'mlp', hiddenDims: [8] } });
  const data = await fromTensors(tf.zeros([2, 4, 4, 1]));
  const duringTraining = await failureOf(() =>
    new DiffusionTrainer(model).fit(data, {
      steps: 3,
      batchSize: 2,
      callbacks: [{ onStep: () => activeDevice().destroy() }],
    }),
  );
  const later = [await failureOf(() => noise.data()), await failureOf(() => tf.add(noise, 1))];
  await useBackend(webgpu());
  later.push(await failureOf(() => tf.add(noise, 1)));
  model.dispose();
  const reading = failureOf(() => tf.add(1, 1).data());
  activeDevice().destroy();
  const errors = [duringTraining, ...later, await reading];
  await useBackend(webgpu());
  return { errors, afterRestart: await combine([2, tf.tensor([1, 2])]).array() };
}

export async function invalidWork() {
  await useBackend(webgpu());
  activeDevice().createBuffer({ size: 4, usage: 0 });
  return failureOf(() => tf.add(1, 1).data());
}

export async function limits() {
  await useBackend(webgpu());
  const { maxComputeWorkgroupsPerDimension, maxStorageBufferBindingSize } = activeDevice().limits;
  const size = 64 * (maxComputeWorkgroupsPerDimension + 2);
  const doubled = await combine([
    2,
    tf.tensor(Float32Array.from({ length: size }, (_, index) => index)),
  ]).data();
  const terms = Array.from({ length: 20 }, (_, term) => [[1, -1], tf.tensor([term, term])] as const);
  return {
    wrongInLongTensor: doubled.filter((value, index) => value !== 2 * index).length,
    manyTerms: await combine(...terms).array(),
    longSum: await kernels.sumOfSquaresKernel({ x: tf.ones([100_001]) }, {}).array(),
    empty: (await combine([2, tf.zeros([0, 3])]).data()).length,
    tooLarge: await failureOf(() => normalNoise([randomKey(0)], [maxStorageBufferBindingSize / 4 + 1])),
  };
}

/** Sums long enough to be cut into slices, of terms whose totals are known. */
export async function longSums() {
  await useBackend(webgpu());
  const ones = tf.ones([1, 40_001, 2]);
  const [, dScale, dShift] = kernels.groupNormGradientKernel(
    { x: ones, dy: ones, scale: tf.ones([2]), shift: tf.ones([2]), statistics: tf.tensor([[[0, 2]]]) },
    { groups: 1, epsilon: 1e-5, activation: 'identity' },
  );
  const dWeight = kernels.linearWeightGradientKernel({ x: ones, dy: ones }, {});
  return { dScale: await dScale.array(), dShift: await dShift.array(), dWeight: [...(await dWeight.data())] };
}

export async function aloneAndInBatch() {
  await useBackend(webgpu());
  const batch = seeded('x', [3, 5, 5, 4]);
  const layer = (x: tf.Tensor) =>
    groupNorm(conv2d(x, seeded('weight', [3, 3, 4, 4])), seeded('scale', [4]), seeded('shift', [4]), {
      groups: 2,
    });
  return { alone: await bitsOf(layer(tf.slice(batch, 2))), inBatch: await bitsOf(tf.slice(layer(batch), 2)) };
}

/** How many results differ from the host's, over ties and their neighbours at every exponent, and over every 16-bit number. */
export async function roundingErrors() {
  await useBackend(webgpu());
  const tails = [0, 1, 0xfff, 0x1000, 0x1001, 0x2000, 0x3000, 0x4000, 0x7fff, 0x8000, 0x8001, 0xefff, 0xf000];
  const bits = Uint32Array.from({ length: 65536 * tails.length }, (_, n) => (n << 16) | tails[n >> 16]);
  const halves = new Int32Array(Uint16Array.from({ length: 65536 }, (_, n) => n).buffer);
  const differences = async (run: (portable: boolean) => tf.Tensor) => {
    const [expected, actual] = [await run(true).data(), await run(false).data()];
    return actual.filter((value, index) => !Object.is(value, expected[index])).length;
  };
  const { narrowKernel: narrow, widenKernel: widen } = kernels;
  const counts = [];
  for (const dtype of ['float16', 'bfloat16'] as const) {
    const [x, packed] = [tf.tensor(new Float32Array(bits.buffer)), tf.tensor(halves)];
    counts.push(await differences((portable) => (portable ? narrow.portable : narrow)({ x }, { dtype })));
    counts.push(
      await differences((portable) =>
        (portable ? widen.portable : widen)({ packed }, { dtype, shape: [65536] }),
      ),
    );
  }
  return counts;
}

/** A canvas that is red on the left and blue on the right, as itself and as a PNG file. */
export async function readImages() {
  const canvas = Object.assign(document.createElement('canvas'), { width: 2, height: 1 });
  canvas
    .getContext('2d')
    ?.putImageData(new ImageData(Uint8ClampedArray.of(255, 0, 0, 255, 0, 0, 255, 255), 2), 0, 0);
  const blob = (await new Promise((resolve) => canvas.toBlob(resolve))) as Blob;
  const skipped: number[] = [];
  const data = await fromImages([canvas, new Blob(['not a picture']), blob], {
    shape: [1, 2, 3],
    onSkip: ({ index }) => skipped.push(index),
  });
  return { skipped, values: [...(await data.read([0, 1])).values] };
}

export async function loadTwice(url: string) {
  await useBackend(wasm());
  const load = async () => (await (await loadDiffusers(url)).network.weights.flat.data()).slice(0, 4);
  return [[...(await load())], [...(await load())]];
}

// What the tests run inside a page, a worker or a Node process. Each scenario returns plain data.
import { combine, normalNoise, randomKey, useBackend } from '@langevin/backend';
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
import { watchTraffic } from '../../apps/docs/src/playground/benchmark/traffic.js';
import { CASES, faultOf } from '../../packages/backend/test/tfjs-gradient-cases.js';
import { FAMILIES, tinyEncoder } from '../../packages/text/test/tiny.js';
import {
  activeDevice,
  alterShaders,
  failureOf,
  keepDefaultLimits,
  watchExtensions,
  withholdFeatures,
} from './device.js';

export * from './flow-scenarios.js';
export * from './kernel-scenarios.js';
export * from './limit-scenarios.js';
export * from './stock-scenarios.js';
export * from './storage-scenarios.js';
export * from './traffic-scenarios.js';

/** Runs the checks whose names match `only`. */
export async function conformance(name: 'webgpu' | 'wasm', only = '', { withFeatures = true } = {}) {
  if (name === 'webgpu') await keepDefaultLimits();
  if (!withFeatures) withholdFeatures();
  const checks = (
    name === 'webgpu' ? backendChecks(webgpu(), { reference: wasm({ threads: 1 }) }) : backendChecks(wasm())
  ).filter((check) => new RegExp(only).test(check.name));
  const { device } = await useBackend({ webgpu, wasm }[name]());
  const extensions = name === 'webgpu' ? watchExtensions() : undefined;
  const failures: string[] = [];
  for (const check of checks) await check.run().catch((error) => failures.push(`${check.name}: ${error}`));
  return { device, checks: checks.length, failures, extensions: extensions?.() };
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

/** Chooses a backend on a GPU whose shaders have been altered, and computes on it. */
export async function fallBackWith(pattern: string, replacement: string) {
  alterShaders(pattern, replacement);
  return { ...(await fallBack()), sum: await tf.add(1, 2).array() };
}

/** Trains adapters beside frozen float16 weights on each backend, and samples from the saved result. */
export async function loraOnBoth() {
  await keepDefaultLimits();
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

/**
 * On each backend: the rows that each kind of text encoder gives, the reads from the GPU until they are ready, and
 * the pictures of a model that has trained on the first kind's.
 */
export async function textOnBoth() {
  await keepDefaultLimits();
  const results = [];
  for (const backend of [wasm({ threads: 1 }), webgpu()]) {
    await useBackend(backend);
    const texts = [];
    const { readBytes } = await watchTraffic(async () => {
      for (const family of FAMILIES) {
        const encoder = await loadTextEncoder(tinyEncoder(family, { dtype: 'float16' }));
        texts.push(await encoder.encode(['a red cat', ''], { tokens: 19 }));
      }
    });
    const condition = { sequence: texts[0].sequence, mask: texts[0].mask };
    const model = new DDPMModel({
      inputShape: [4, 4, 1],
      condition: { sequence: 8 },
      backbone: { hiddenDims: [4], midAttention: false },
    });
    const data = await fromTensors(tf.tanh(seeded('images', [2, 4, 4, 1])), { condition });
    await new DiffusionTrainer(model).fit(data, { steps: 2, batchSize: 2 });
    const pictures = await model.generate({ condition, sampler: 'ddim', steps: 2, guidance: 2, seed: 0 });
    const rows = tf.concat(texts.map(({ sequence }) => sequence));
    results.push({ readBytes, rows: [...(await rows.data())], pictures: [...(await pictures.data())] });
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

/** The device's out-of-memory scope reports an error from the third step on. */
export async function runOutOfMemory() {
  await useBackend(webgpu());
  const model = new DDPMModel({ inputShape: [2], backbone: { type: 'mlp', hiddenDims: [8] } });
  const device = activeDevice();
  const { pushErrorScope, popErrorScope } = GPUDevice.prototype;
  const kinds = [];
  let steps = 0;
  device.pushErrorScope = (kind) => {
    kinds.push(kind);
    return pushErrorScope.call(device, kind);
  };
  device.popErrorScope = async () => {
    const isFull = kinds.pop() === 'out-of-memory' && steps >= 3;
    return (await popErrorScope.call(device)) ?? (isFull ? ({ message: 'Full.' } as GPUError) : null);
  };
  const error = await failureOf(() => model.generate({ steps: 50, onProgress: () => steps++ }));
  return { error, steps };
}

export async function limits() {
  await keepDefaultLimits();
  await useBackend(webgpu());
  const { maxComputeWorkgroupsPerDimension, maxStorageBufferBindingSize } = activeDevice().limits;
  const size = 64 * (maxComputeWorkgroupsPerDimension + 2);
  const doubled = await combine([
    2,
    tf.tensor(Float32Array.from({ length: size }, (_, index) => index)),
  ]).data();
  const terms = Array.from({ length: 20 }, (_, term) => [[1, -1], tf.tensor([term, term])] as const);
  return {
    maxStorageBufferBindingSize,
    wrongInLongTensor: doubled.filter((value, index) => value !== 2 * index).length,
    manyTerms: await combine(...terms).array(),
    longSum: await kernels.sumOfSquaresKernel({ x: tf.ones([100_001]) }, {}).array(),
    empty: (await combine([2, tf.zeros([0, 3])]).data()).length,
    tooLarge: await failureOf(() => tf.cumsum(tf.fill([maxStorageBufferBindingSize / 4 + 1], 1))),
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

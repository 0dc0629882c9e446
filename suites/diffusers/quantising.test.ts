// Published weights through the 8-bit products of cpu(). Random weights have no outliers, so they hide what goes wrong.
// It prints the figures of docs/large-models.md. LANGEVIN_PICTURE=docs/images/quantised.png writes its picture.
import { useBackend } from '@langevin/backend';
import { linearKernel } from '@langevin/backend/kernels';
import { cpu } from '@langevin/backend-cpu';
import { readImage, writeImage } from '@langevin/data/node';
import { loadDiffusers, loadDinov2 } from '@langevin/diffusers/node';
import { loadTextEncoder } from '@langevin/text/node';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test, vi } from 'vitest';

const LEAST_COSINE = 0.995;
const PROMPTS = [
  'a red fox in snow',
  'A lighthouse on a cliff at dusk, oil on canvas, in the manner of a 19th-century seascape',
  'two cats asleep on a green sofa, with a lamp to the left and a stack of 3 books to the right',
  'a sign that says "OPEN 24 HOURS" above a wet street at night, 35mm photograph',
  'Ein kleines Boot auf einem stillen See',
  'cat',
];

beforeAll(() => useBackend(cpu()));

/** Runs `work`, and counts the 8-bit products that the backend starts meanwhile. */
async function counting(work) {
  const run = vi.spyOn(tf.backend().runner, 'run');
  try {
    const result = await work();
    return { result, products: run.mock.calls.filter(([name]) => name === 'quantizedProduct').length };
  } finally {
    run.mockRestore();
  }
}

/** The control: before a quantised layer, all of its input is rounded to 8 bits with a single scale. */
async function withOneScale(work) {
  const kernel = tf.getKernel(linearKernel.kernelName, tf.getBackend());
  const { kernelFunc } = kernel;
  const rounding = vi.spyOn(kernel, 'kernelFunc').mockImplementation((call) => {
    const { x, weight } = call.inputs;
    if (call.backend.storedOf(weight.dataId)?.format !== 'q8_0') return kernelFunc(call);
    const values = x.dataSync();
    const step = values.reduce((most, value) => Math.max(most, Math.abs(value)), 0) / 127;
    const rounded = call.backend.write(
      values.map((value) => step * Math.round(value / step)),
      x.shape,
      x.dtype,
    );
    const result = kernelFunc({
      ...call,
      inputs: { ...call.inputs, x: { dataId: rounded, shape: x.shape, dtype: x.dtype } },
    });
    call.backend.disposeData(rounded);
    return result;
  });
  return work().finally(() => rounding.mockRestore());
}

/** The lowest cosine between the two outputs for one input. */
function lowestCosine(outputs, references) {
  const dot = (a, b) => a.reduce((sum, value, at) => sum + value * b[at], 0);
  return Math.min(
    ...outputs.map((a, index) => {
      const b = references[index];
      return dot(a, b) / Math.sqrt(dot(a, a) * dot(b, b));
    }),
  );
}

/** Each gives an output for each input. Those go in one at a time, which is the kindest case for a single scale. */
const ENCODERS = {
  async 'google/flan-t5-base'(id, weights) {
    const encoder = await loadTextEncoder(id, { weights });
    const outputs = [];
    for (const prompt of PROMPTS) outputs.push(await (await encoder.encode([prompt])).sequence.data());
    encoder.dispose();
    return outputs;
  },
  async 'facebook/dinov2-small'(id, weights) {
    const [dinov2, grid] = [await loadDinov2(id, { weights }), await readImage('docs/images/flowers.png')];
    const outputs = [];
    for (let left = 0; left < 8 * 64; left += 64)
      outputs.push(await (await dinov2.extract(tf.slice(grid, [0, 0, left, 0], [1, 64, 64, 3]))).data());
    dinov2.dispose();
    return outputs;
  },
};

test.each(Object.keys(ENCODERS))('%s keeps its outputs in int8, and not with one scale', async (id) => {
  const encode = (weights) => ENCODERS[id](id, weights);
  const float = await counting(() => encode());
  const int8 = await counting(() => encode('int8'));
  const cosines = {
    int8: lowestCosine(int8.result, float.result),
    oneScale: lowestCosine(await withOneScale(() => encode('int8')), float.result),
    int4: lowestCosine(await encode('int4'), float.result),
  };
  console.log(id, cosines);
  expect([float.products > 0, int8.products > 0]).toEqual([false, true]);
  expect(cosines.int8).toBeGreaterThanOrEqual(LEAST_COSINE);
  expect(cosines.oneScale).toBeLessThan(LEAST_COSINE);
});

test('google/ddpm-cifar10-32 draws the same pictures in int8, to a grey level on average', async () => {
  const draw = async (weights) => {
    const model = await loadDiffusers('google/ddpm-cifar10-32', { frozen: true, weights });
    return model
      .generate({ nSamples: 8, sampler: 'ddim', steps: 20, seed: 0 })
      .finally(() => model.dispose());
  };
  const [float, int8, int4] = [await draw(), await counting(() => draw('int8')), await draw('int4')];
  const greyLevels = (images) => 127.5 * tf.mean(tf.abs(tf.sub(images, float))).arraySync();
  console.log('google/ddpm-cifar10-32', { int8: greyLevels(int8.result), int4: greyLevels(int4) });
  const path = process.env.LANGEVIN_PICTURE;
  if (path) await writeImage(path, tf.concat([float, int8.result, int4]), { columns: 8, gap: 2 });
  expect(int8.products).toBeGreaterThan(0);
  expect(greyLevels(int8.result)).toBeLessThan(1);
});

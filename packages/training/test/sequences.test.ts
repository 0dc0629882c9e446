import { layers, registerBackbone } from '@langevin/backbones';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { fromTensors } from '@langevin/data';
import { addLora, createModel, imageToImage, inpaint, loadModel, saveModel } from '@langevin/models';
import { backboneChecks } from '@langevin/testing';
import { seeded } from '@langevin/testing/internal';
import { DiffusionTrainer } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, describe, expect, test } from 'vitest';
import * as z from 'zod';

beforeAll(() => useBackend(wasm({ threads: 1 })));

registerBackbone({
  type: 'separable',
  schema: z.strictObject({}),
  build(_, { inputShape, outChannels, numLabels }, scope) {
    const embed = layers.conditioning(scope, { width: 4, numLabels });
    const first = layers.conv1d(scope.child('first'), inputShape[1], 4, { dilation: 2 });
    const filter = layers.depthwiseConv(scope.child('filter'), 4, { dimensions: 1, size: 5 });
    const last = layers.conv1d(scope.child('last'), 4, outChannels, { size: 1 });
    return (x, pass) => last(filter(first(x, pass, { shift: embed(pass) }), pass), pass);
  },
});

// The UNet halves 10 to 5 and then 3, so it must undo an odd length.
const inputShape = [10, 2];
const UNET = { type: 'unet', hiddenDims: [8, 8, 8], numResBlocks: 1, normGroups: 2, timeEmbeddingDim: 8 };
const DIT = { patchSize: 2, hiddenSize: 8, depth: 1, numHeads: 2 };
const POOLING = {
  ...UNET,
  attentionResolutions: [10, 5],
  attentionHeadDim: 4,
  hiddenDims: [8, 8],
  residualDownsampling: true,
  residualUpsampling: true,
};

describe.each([UNET, POOLING, { type: 'dit', ...DIT }, { type: 'separable' }])(
  '$type on sequences',
  (backbone) => {
    for (const { name, run } of backboneChecks(backbone, { inputShape })) test(name, run);
  },
);

test.each([
  { type: 'ddpm', backbone: UNET, learnSigma: true },
  { type: 'ddim', backbone: { type: 'mlp', hiddenDims: [8] } },
  { type: 'dit', ...DIT },
  { type: 'score', backbone: { type: 'separable' } },
  { type: 'flow', backbone: UNET },
])('$type trains on sequences, draws, edits and loads them', async (config) => {
  const samples = seeded('sequences', [4, ...inputShape]);
  const model = createModel({ ...config, inputShape });
  await new DiffusionTrainer(model).fit(await fromTensors(samples), { steps: 2, batchSize: 2 });
  const options = { steps: 4, seed: 1 };
  const drawn = await model.generate(options);
  expect(drawn.shape).toEqual([1, ...inputShape]);
  expect(drawn.dataSync().every(Number.isFinite)).toBe(true);
  expect((await (await loadModel(await saveModel(model))).generate(options)).dataSync()).toEqual(
    drawn.dataSync(),
  );
  expect((await imageToImage(model, samples, { ...options, strength: 0.5 })).shape).toEqual(samples.shape);

  const painted = await inpaint(model, samples, tf.tensor([0, 0, 0, 0, 0, 1, 1, 1, 1, 1]), options);
  const [[kept, changed], [left, right]] = [painted, samples].map((x) =>
    tf.split(x, 2, 1).map((half) => half.dataSync()),
  );
  expect(kept).toEqual(left);
  expect(changed).not.toEqual(right);
});

test('LoRA trains through conv1d, and leaves a depthwise layer alone', async () => {
  const model = createModel({ type: 'flow', inputShape, backbone: { type: 'separable' } });
  const draw = async () => (await model.generate({ steps: 2, seed: 1 })).dataSync();
  const before = await draw();
  expect(() => addLora(model, { layers: ['filter'] })).toThrow('filter');
  addLora(model, { layers: ['first'] });
  await new DiffusionTrainer(model, { learningRate: 0.1 }).fit(
    await fromTensors(seeded('sequences', [4, ...inputShape])),
    { steps: 3, batchSize: 2 },
  );
  expect(await draw()).not.toEqual(before);
});

test('a latent model refuses sequences', () => {
  expect(() => createModel({ type: 'ldm', inputShape })).toThrow('takes images');
});

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { normalValues, randomKey, splitKey, useBackend } from '@langevin/backend';
import { valueAndGradients } from '@langevin/backend/autodiff';
import { wasm } from '@langevin/backend-wasm';
import { toLora } from '@langevin/diffusers';
import { loadDiffusers, loadLoraFile, saveDiffusers } from '@langevin/diffusers/node';
import { addLora, createModel } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, describe, expect, test } from 'vitest';
import { reference, relativeError } from './reference.js';

beforeAll(() => useBackend(wasm({ threads: 1 })));

const { folderOf, run, expected } = reference('lora.py');
const CASES = {
  unet: {
    config: { type: 'ddim', backbone: { hiddenDims: [8, 16], normGroups: 4, attentionResolutions: [4] } },
    job: {
      class: 'UNet2DModel',
      part: 'unet',
      lora: { r: 3, lora_alpha: 2, rank_pattern: { to_q: 2 }, alpha_pattern: { conv1: 1 } },
    },
  },
  dit: {
    config: { type: 'dit', hiddenSize: 16, numHeads: 2, depth: 2, patchSize: 2, mlpRatio: 2 },
    job: {
      class: 'DiTTransformer2DModel',
      part: 'transformer',
      lora: { r: 4, lora_alpha: 1, use_rslora: true },
    },
  },
};
const noise = (name, size) => normalValues(splitKey(randomKey(0), name), size).map((z) => 0.15 * z);
const predict = (model, name) => model.predict(expected(name, 'x'), [20, 700], [1, 0]);
const ours = {};

beforeAll(async () => {
  for (const [name, { config }] of Object.entries(CASES)) {
    const model = createModel(
      { inputShape: [8, 8, 3], numClasses: 2, ...config },
      {
        weights: (_, parameter) =>
          noise(parameter.name, parameter.size).map(
            (z) => z + Number(/norm\w*\.weight/.test(parameter.name)),
          ),
      },
    );
    await saveDiffusers(model, folderOf(name));
    addLora(model, { rank: 2, alpha: 3 });
    model.network.setWeights(tf.tensor1d(noise('adapters', model.network.weights.flat.size)));
    writeFileSync(join(folderOf(name), 'ours.safetensors'), await toLora(model));
    ours[name] = model;
  }
  run(Object.fromEntries(Object.entries(CASES).map(([name, { job }]) => [name, job])));
});

describe.each(Object.keys(CASES))('%s', (name) => {
  test('diffusers gives our output with our file', async () => {
    const theirs = expected(name, 'withOurs');
    expect(relativeError(predict(ours[name], name), theirs)).toBeLessThan(1e-4);
    expect(relativeError(predict(await loadDiffusers(folderOf(name)), name), theirs)).toBeGreaterThan(0.02);
  });

  test("peft's file gives its output and its gradients", async () => {
    const model = await loadDiffusers(folderOf(name), { frozen: true });
    await loadLoraFile(model, join(folderOf(name), 'peft/adapter_model.safetensors'));
    expect(relativeError(predict(model, name), expected(name, 'withTheirs'))).toBeLessThan(1e-4);
    const { tensors, parameters } = model.network.weights;
    const { gradients } = valueAndGradients(
      () => tf.mul(predict(model, name), expected(name, 'upstream')),
      tensors,
    );
    expect(parameters.length).toBeGreaterThan(40);
    for (const [index, gradient] of gradients.entries()) {
      const inTorchOrder = tf.transpose(gradient, gradient.rank === 4 ? [3, 2, 0, 1] : [1, 0]);
      const key = parameters[index].name;
      expect(relativeError(inTorchOrder, expected(name, key), 0.01), key).toBeLessThan(1e-3);
    }
  });
});

import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { encodeCaptions, fromTensors } from '@langevin/data';
import { createModel } from '@langevin/models';
import { DiffusionTrainer, recipe } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import { relativeGap, twoGreys, weightsOf } from './tiny.js';

beforeAll(() => useBackend(wasm()));

/** Each letter is a token of its own. */
const letters = (fingerprint = 'letters') => ({
  config: { name: fingerprint, fingerprint, maxTokens: 9 },
  width: 2,
  countTokens: (text) => text.length,
  async encode(texts, { tokens }) {
    const rows = texts.map((text) =>
      [...text].map((letter) => [Math.cos, Math.sin].map((wave) => wave(letter.charCodeAt(0)))),
    );
    return { sequence: tf.tensor(rows), mask: tf.ones([texts.length, tokens]) };
  },
});

const CAPTIONS = ['black', 'pale'];
const captioned = (side = 4) => {
  const { images, labels } = twoGreys(8, side);
  return fromTensors(images, { captions: labels.map((label) => CAPTIONS[label]) });
};
const TINY = {
  model: { backbone: { hiddenDims: [4, 8] } },
  trainer: { optimizer: 'adamw', learningRate: 0.01, warmupSteps: 5, timestepShift: 30 },
} as const;

test('the recipe learns to follow captions', async () => {
  const data = await encodeCaptions(await captioned(), letters());
  const config = recipe(data, TINY);
  const model = createModel(config.model);
  await new DiffusionTrainer(model, config.trainer).fit(data, { steps: 100, batchSize: 8 });
  const shadeOf = async (caption) => {
    const condition = await letters().encode([caption], { tokens: caption.length });
    return tf.mean(await model.generate({ nSamples: 4, steps: 4, condition })).dataSync()[0];
  };
  // The noise is the same, so only the words can part the two.
  expect(await shadeOf('black')).toBeLessThan(-0.2);
  expect(await shadeOf('pale')).toBeGreaterThan(0.2);
});

test('padding changes no loss or gradient, so a share of a batch may be padded alone', async () => {
  const data = await encodeCaptions(await captioned(), letters());
  // With a longer caption read beside them, and then cut away, the rows keep its padding.
  const longer = {
    ...data,
    async read(indices) {
      const { condition } = await data.read([...indices, 0]);
      const cut = ({ values, shape: [rows, ...rest] }) => ({
        values: values.slice(0, (values.length / rows) * (rows - 1)),
        shape: [rows - 1, ...rest],
      });
      return {
        ...(await data.read(indices)),
        condition: { sequence: cut(condition.sequence), mask: cut(condition.mask) },
      };
    },
  };
  const descent = {
    init: () => ({}),
    update: (gradient, state) => ({ update: tf.mul(gradient, -0.1), state }),
  };
  const trained = async (dataset) => {
    const model = createModel(recipe(data, TINY).model);
    await new DiffusionTrainer(model, { optimizer: descent }).fit(dataset, { steps: 4, batchSize: 1 });
    return weightsOf(model);
  };
  expect(relativeGap(await trained(longer), await trained(data))).toBeLessThan(1e-6);
});

test('captions that the model cannot read are refused', async () => {
  const plain = await captioned();
  expect(() => recipe(plain)).toThrow('encodeCaptions');
  const data = await encodeCaptions(plain, letters());
  const trainer = new DiffusionTrainer(createModel(recipe(data, TINY).model));
  await expect(trainer.fit(plain, { steps: 1 })).rejects.toThrow('encodeCaptions');
  await expect(trainer.fit(await encodeCaptions(plain, letters('other')), { steps: 1 })).rejects.toThrow(
    'encoded by other',
  );
  expect(() => recipe(data, { from: createModel({ inputShape: [4, 4, 1] }) })).toThrow('cannot gain');
});

test('fine-tuning a text model keeps its guidance, and takes large pictures one at a time', async () => {
  const data = await encodeCaptions(await captioned(), letters());
  const from = createModel({ ...recipe(data, TINY).model, labelDropout: 0, cfgScale: 7.5 });
  expect(recipe(data, { from, lora: true })).toMatchObject({
    model: { labelDropout: 0, cfgScale: 7.5 },
    fit: { batchSize: 16 },
  });
  expect(recipe({ ...data, shape: [512, 512, 1], size: 1000 }, { from })).toMatchObject({
    fit: { batchSize: 1 },
    validationSize: 4,
  });
});

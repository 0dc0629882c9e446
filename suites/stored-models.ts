// Whole models whose weights stay in their stored formats, for the suites of the GPU backends.
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { fromTensors } from '@langevin/data';
import { loadDiffusers, setLoras } from '@langevin/diffusers';
import { addLora, copyModel, createModel, loadModel, saveModel } from '@langevin/models';
import { seeded } from '@langevin/testing/internal';
import { DiffusionTrainer } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { lorasOfEachKind } from '../packages/diffusers/test/random-lora.js';
import { tinyStableDiffusion } from '../packages/diffusers/test/tiny-stable-diffusion.js';

const DIT = {
  type: 'dit',
  inputShape: [4, 4, 1],
  clipDenoised: false,
  backbone: { hiddenSize: 256, depth: 1, numHeads: 4, patchSize: 2 },
};
const weights = (_, { name, size }) =>
  Float32Array.from({ length: size }, (_, index) => Math.sin(name.length + index * index) / 16);

const distance = (a, b) => Math.hypot(...a.map((value, index) => value - b[index])) / Math.hypot(...b);
const predict = (model) => model.predict(seeded('x', [1, 4, 4, 1]), 500).data();

async function tuned(checkpoint) {
  const model = loadModel(checkpoint, { frozen: true });
  addLora(model, { rank: 2 });
  const trainer = new DiffusionTrainer(model, { learningRate: 0.01, warmupSteps: 0 });
  await trainer.fit(await fromTensors(tf.tanh(seeded('images', [2, 4, 4, 1]))), { steps: 2, batchSize: 2 });
  return predict(model);
}

/**
 * Distances from WebAssembly, which gets a quantised model's values in float32 and so does not round to 8 bits.
 * `effects` are those of quantising, of tuning and of the LoRAs, which the errors must lie well below.
 */
export async function errorsOfModels(candidate) {
  await useBackend(wasm({ threads: 1 }));
  const folder = await tinyStableDiffusion({ dtype: 'bfloat16' });
  const draw = async (lorasFor = (_) => []) => {
    const model = await loadDiffusers(folder);
    await setLoras(model, lorasFor(model));
    return (await model.generate({ prompts: 'cat', steps: 2, seed: 0 })).data();
  };
  const float = await saveModel(createModel(DIT, { weights }));
  const rounded = await copyModel(loadModel(float, { weights: 'int4' }));
  const expected = {
    picture: await draw(),
    adapted: await draw(lorasOfEachKind),
    float: await predict(loadModel(float)),
    int4: await predict(rounded),
    lora: await tuned(await saveModel(rounded)),
  };
  await useBackend(candidate);
  const quantised = loadModel(float, { weights: 'int4' });
  return {
    errors: {
      'a bfloat16 pipeline': distance(await draw(), expected.picture),
      'LoRAs of each kind': distance(await draw(lorasOfEachKind), expected.adapted),
      int4: distance(await predict(quantised), expected.int4),
      'a LoRA on int4': distance(await tuned(await saveModel(quantised)), expected.lora),
    },
    effects: [
      distance(expected.int4, expected.float),
      distance(expected.lora, expected.int4),
      distance(expected.adapted, expected.picture),
    ],
  };
}

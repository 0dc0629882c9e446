// Runs in a plain Node of any version, and prints a report as JSON.
import { createRequire } from 'node:module';
import { useBackend } from '@langevin/backend';
import { cuda, native } from '@langevin/backend-node';
import { fromTensors } from '@langevin/data';
import { DDPMModel } from '@langevin/models';
import { adamw, DiffusionTrainer } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';

const backend = await useBackend(cuda(), native());
const model = new DDPMModel(
  { inputShape: [8, 8, 1], backbone: { type: 'unet', hiddenDims: [8], numResBlocks: 1 } },
  { seed: 0 },
);
const stripes = Float32Array.from({ length: 8 * 64 }, (_, index) => (index % 2 ? 0.8 : -0.8));
const losses = [];
await new DiffusionTrainer(model, { optimizer: adamw(1e-2) }).fit(
  await fromTensors(tf.tensor(stripes, [8, 8, 8, 1])),
  {
    steps: 60,
    batchSize: 8,
    callbacks: [{ onStep: ({ loss }) => void losses.push(loss) }],
  },
);
const images = await model.generate({ nSamples: 2, sampler: 'ddim', steps: 3 });
const cores = Object.keys(createRequire(import.meta.url).cache).filter((path) =>
  path.endsWith('tf-core.node.js'),
);
const { CUDA_VISIBLE_DEVICES, TF_FORCE_GPU_ALLOW_GROWTH } = process.env;
console.log(
  JSON.stringify({
    node: process.version,
    env: { CUDA_VISIBLE_DEVICES, TF_FORCE_GPU_ALLOW_GROWTH },
    backend,
    losses,
    pixels: [...(await images.data())],
    cores,
  }),
);

// The job that trains a new model.
import { type Dataset, fromImages, fromTensors } from '@langevin/data';
import { DDIMModel, type DiffusionModel, ScoreDiffusionModel } from '@langevin/models';
import { DiffusionTrainer } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { pictureOf } from '../pictures.js';
import type { Job } from './job.js';

export type Material = { points: number[][] } | { files: File[] };

interface Setup {
  data: Dataset;
  model: DiffusionModel;
  batchSize: number;
  nSamples: number;
}

const SHAPE = [16, 16, 3];
const PREVIEW_EVERY = 100;

async function setUp(material: Material, warn: (note: string) => void): Promise<Setup> {
  if ('points' in material) {
    const model = new ScoreDiffusionModel({ inputShape: [2], backbone: { hiddenDims: [64, 64, 64] } });
    return { data: await fromTensors(tf.tensor(material.points)), model, batchSize: 256, nSamples: 1000 };
  }
  const data = await fromImages(material.files, {
    shape: SHAPE,
    onSkip: ({ name }) => warn(`Skipped ${name}, which is not an image.`),
  });
  return {
    data,
    model: new DDIMModel({ inputShape: SHAPE, backbone: { hiddenDims: [16, 32] } }),
    batchSize: 8,
    nSamples: 8,
  };
}

/** Returns a checkpoint, also after a stop. */
export async function train(material: Material, steps: number, { signal, update }: Job): Promise<Uint8Array> {
  const { data, model, batchSize, nSamples } = await setUp(material, (note) =>
    update({ step: 0, steps, note }),
  );
  const trainer = new DiffusionTrainer(model, { learningRate: 8e-3, timestepSampling: 'logit_normal' });
  const onStep = async ({ step, loss }: { step: number; loss: number }): Promise<void> => {
    const samples =
      step % PREVIEW_EVERY === 0 || step === steps
        ? await model.generate({ nSamples, steps: 24 })
        : undefined;
    update({ step, steps, loss, pictures: samples && [await pictureOf(samples)] });
    samples?.dispose();
  };
  try {
    await trainer
      .fit(data, { steps, batchSize, signal, callbacks: [{ onStep }] })
      .catch((error) => signal.aborted || Promise.reject(error));
    return await trainer.save();
  } finally {
    trainer.dispose();
    model.dispose();
  }
}

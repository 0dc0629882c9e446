// The job that trains a new model.
import { type Dataset, fromImages, fromTensors, toPictures } from '@langevin/data';
import { createModel, type DiffusionModel, saveModel } from '@langevin/models';
import {
  DiffusionTrainer,
  measureSpeed,
  type RecipeOptions,
  recipe,
  type TrainingProgress,
} from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { pictureOf } from '../pictures.js';
import type { Job } from './job.js';

export type Material = { points: number[][] } | { files: File[]; side: number };

/** A preview is due once training has had this many times as long as the last one took. */
const TRAINING_PER_PREVIEW = 8;

const FOR_POINTS = {
  model: { type: 'score', backbone: { hiddenDims: [64, 64, 64] } },
  trainer: { optimizer: 'adamw', learningRate: 8e-3 },
  fit: { batchSize: 256 },
} satisfies RecipeOptions;

function read(material: Material, { signal, update }: Job): Promise<Dataset> {
  if ('points' in material) return fromTensors(tf.tensor(material.points));
  return fromImages(material.files, {
    shape: [material.side, material.side, 3],
    signal,
    onSkip: ({ name }) => update({ note: `Skipped ${name}, which is not a picture.` }),
  });
}

async function preview(model: DiffusionModel, { update }: Job): Promise<void> {
  const isPoints = model.latentShape.length === 1;
  const samples = await model.generate({ nSamples: isPoints ? 1000 : 4 });
  update({ pictures: isPoints ? [await pictureOf(samples)] : await toPictures(samples) });
  samples.dispose();
}

/** Returns a checkpoint, also after a stop. */
export async function train(material: Material, minutes: number, job: Job): Promise<Uint8Array> {
  const { signal, update } = job;
  const data = await read(material, job);
  const given: RecipeOptions = 'points' in material ? FOR_POINTS : {};
  const config = recipe(data, { ...given, fit: { ...given.fit, minutes }, speed: await measureSpeed() });
  const model = createModel(config.model);
  const trainer = new DiffusionTrainer(model, config.trainer);
  let previewDue = performance.now() + 1000;
  const onStep = async ({ step, steps, loss }: TrainingProgress): Promise<void> => {
    update({ step, steps, loss });
    const started = performance.now();
    if (started < previewDue) return;
    await preview(model, job);
    previewDue = started + Math.max(500, TRAINING_PER_PREVIEW * (performance.now() - started));
  };
  try {
    await trainer
      .fit(data, { ...config.fit, signal, callbacks: [{ onStep }] })
      .catch((error) => signal.aborted || Promise.reject(error));
    await preview(model, job);
    return await saveModel(model);
  } finally {
    trainer.dispose();
    model.dispose();
    data.dispose();
  }
}

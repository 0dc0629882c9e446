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
import { isPoint, POINTS_IN_A_PLOT } from '../../../../cli/dist/scatter-plot.js';
import { pictureOf } from '../../pictures.js';
import type { Job } from '../job.js';

export type Material = { points: number[][] } | { files: File[]; side: number };

/** A preview is due once training has had this many times as long as the last one took. */
const TRAINING_PER_PREVIEW = 8;

const SKIPS_NAMED = 10;

const FOR_POINTS = {
  model: { type: 'score', backbone: { hiddenDims: [64, 64, 64] } },
  trainer: { optimizer: 'adamw', learningRate: 8e-3 },
  fit: { batchSize: 256 },
} satisfies RecipeOptions;

async function read(material: Material, { signal, update }: Job): Promise<Dataset> {
  if ('points' in material) return fromTensors(tf.tensor(material.points));
  let skipped = 0;
  return fromImages(material.files, {
    shape: [material.side, material.side, 3],
    signal,
    onSkip: ({ name, reason }) => {
      if (++skipped <= SKIPS_NAMED) update({ note: `Skipped ${name}: ${reason.replace(/\.$/, '')}.` });
    },
  }).finally(() => skipped > SKIPS_NAMED && update({ note: `Skipped ${skipped} files in all.` }));
}

/** Samples go with the weights that drew them, so that the page offers the model that it shows. */
async function preview(model: DiffusionModel, { update }: Job): Promise<void> {
  const isPoints = isPoint(model.latentShape);
  const samples = await model.generate({ nSamples: isPoints ? POINTS_IN_A_PLOT : 4 });
  const pictures = isPoints ? [await pictureOf(samples)] : await toPictures(samples);
  samples.dispose();
  update({ pictures, checkpoint: new Blob([(await saveModel(model)) as BlobPart]) });
}

/** Its worker ends with it, which frees its tensors. */
export async function train(material: Material, minutes: number, job: Job): Promise<void> {
  const { signal, update } = job;
  const data = await read(material, job);
  const given: RecipeOptions = 'points' in material ? FOR_POINTS : {};
  const config = recipe(data, { ...given, fit: { ...given.fit, minutes }, speed: await measureSpeed() });
  const model = createModel(config.model);
  const trainer = new DiffusionTrainer(model, config.trainer);
  let [previewDue, previewedStep] = [performance.now() + 1000, 0];
  const onStep = async ({ step, steps, loss }: TrainingProgress): Promise<void> => {
    update({ step, steps, loss });
    const started = performance.now();
    if (started < previewDue) return;
    await preview(model, job);
    previewedStep = step;
    previewDue = started + Math.max(500, TRAINING_PER_PREVIEW * (performance.now() - started));
  };
  await trainer
    .fit(data, { ...config.fit, signal, callbacks: [{ onStep }] })
    .catch((error) => signal.aborted || Promise.reject(error));
  if (trainer.step === 0) update({ note: 'It was stopped before its first step, so there is no new model.' });
  if (trainer.step > previewedStep) await preview(model, job);
}

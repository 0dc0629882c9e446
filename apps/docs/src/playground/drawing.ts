// The jobs on the trained model.
import { type Picture, toPictures } from '@langevin/data';
import { type DiffusionModel, inpaint, interpolate } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import { pictureOf } from '../pictures.js';
import type { Job } from './job.js';

export interface Choice {
  label: string;
  sampler: string;
  steps: number;
  guidance: number;
  seed: number;
}

const COUNT = 4;

const toTensor = ({ data, height, width, channels }: Picture): tf.Tensor =>
  tf.tensor(
    Float32Array.from(data, (byte) => byte / 127.5 - 1),
    [1, height, width, channels],
  );

/** Shows the noisy samples above the predicted clean ones at each step, and returns the results. */
export async function sample(
  model: DiffusionModel,
  { label, ...choice }: Choice,
  { signal, update }: Job,
): Promise<Picture[]> {
  let results: Picture[] = [];
  for await (const { step, steps, x, x0 } of model.generateSteps({
    ...choice,
    labels: label,
    nSamples: COUNT,
    signal,
  })) {
    update({ step, steps, pictures: [await pictureOf(x), await pictureOf(x0)] });
    results = await toPictures(x);
    tf.dispose([x, x0]);
  }
  return results;
}

export async function paint(
  model: DiffusionModel,
  { label, ...choice }: Choice,
  picture: Picture,
  painted: number[],
  { signal, update }: Job,
): Promise<Picture> {
  const images = tf.concat(new Array<tf.Tensor>(COUNT).fill(toTensor(picture)));
  const mask = tf.tensor(painted, [picture.height, picture.width]);
  return pictureOf(
    await inpaint(model, images, mask, {
      ...choice,
      labels: label,
      resamples: 2,
      signal,
      onProgress: update,
    }),
  );
}

export async function blend(
  model: DiffusionModel,
  from: Picture,
  to: Picture,
  { signal, update }: Job,
): Promise<Picture> {
  return pictureOf(
    await interpolate(model, toTensor(from), toTensor(to), { steps: 20, signal, onProgress: update }),
  );
}

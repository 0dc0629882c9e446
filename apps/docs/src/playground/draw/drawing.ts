// The jobs on the trained model.
import { combine } from '@langevin/backend';
import { type Picture, toPictures } from '@langevin/data';
import { type DiffusionModel, imageToImage, inpaint } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import type { Job } from '../job.js';

export interface Settings {
  sampler: string;
  steps: number;
  guidance: number;
  seed: number;
}

const COUNT = 4;
const FRAMES_BETWEEN = 6;

const toTensor = ({ data, height, width, channels }: Picture): tf.Tensor =>
  tf.tensor(
    Float32Array.from(data, (byte) => byte / 127.5 - 1),
    [1, height, width, channels],
  );

/** Shows the samples at each step, as they lose their noise. */
export async function sample(
  model: DiffusionModel,
  prompt: string,
  settings: Settings,
  job: Job,
): Promise<void> {
  const options = { ...settings, prompts: [prompt], nSamples: COUNT };
  for await (const { step, steps, x, x0 } of model.generateSteps({ ...options, signal: job.signal })) {
    job.update({ step, steps, pictures: await toPictures(x) });
    tf.dispose([x, x0]);
  }
}

export async function photographs(
  model: DiffusionModel,
  labels: string,
  seed: number,
  { signal, update }: Job,
): Promise<void> {
  const images = await model.generate({ labels, seed, nSamples: COUNT, signal, onProgress: update });
  update({ pictures: await toPictures(images) });
}

export async function paint(
  model: DiffusionModel,
  prompt: string,
  settings: Settings,
  { picture, mask }: { picture: Picture; mask: number[] },
  job: Job,
): Promise<void> {
  const images = tf.concat(new Array<tf.Tensor>(COUNT).fill(toTensor(picture)));
  const painted = await inpaint(model, images, tf.tensor(mask, [picture.height, picture.width]), {
    ...settings,
    prompts: [prompt],
    resamples: 2,
    signal: job.signal,
    onProgress: job.update,
  });
  job.update({ pictures: await toPictures(painted) });
}

/** A cross-fade, noised and denoised (Ho et al. 2020, section 4.4). Inverting this model takes too many steps. */
export async function blend(model: DiffusionModel, ends: Picture[], { signal, update }: Job): Promise<void> {
  const [from, to] = ends.map(toTensor);
  const fades = Array.from({ length: FRAMES_BETWEEN }, (_, frame) => (frame + 1) / (FRAMES_BETWEEN + 1)).map(
    (share) => combine([1 - share, from], [share, to]),
  );
  const options = { prompts: '', guidance: 1, strength: 0.5, steps: 12, signal, onProgress: update };
  const between = await toPictures(await imageToImage(model, tf.concat(fades), options));
  update({ pictures: [ends[0], ...between, ends[1]] });
}
